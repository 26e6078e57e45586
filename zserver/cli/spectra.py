"""`zserver steady-state`, `zserver hms` and `zserver calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from zserver.cli.assessment import check_suffix
from zserver.cli.options import EegFile, Json, check_not_input
from zserver.cli.output import print_json, print_table, progress, say, warn, write_page
from zserver.settings import InputOptions

Page = Annotated[
    Path | None, typer.Option("--out", metavar="PAGE.html", help="Also write a figure and table.")
]
Start = Annotated[float, typer.Option(metavar="SECONDS", help="Where to begin.")]
Duration = Annotated[float | None, typer.Option(metavar="SECONDS", help="How much to analyse.")]


def steady_state(
    file: EegFile,
    frequency: Annotated[float, typer.Option(metavar="HZ", help="The stimulus frequency.")],
    options: InputOptions,
    harmonics: Annotated[int, typer.Option(help="How many multiples of it to measure, itself included.")] = 3,
    sweep_periods: Annotated[int | None, typer.Option(help="Average sweeps of this many periods.")] = None,
    reject: Annotated[
        float | None, typer.Option(metavar="UV", help="Leave out sweeps that stray this far.")
    ] = None,
    detrend: Annotated[bool, typer.Option(help="Remove a linear trend.")] = True,
    frame_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="The stimulus screen's rate.")
    ] = None,
    start: Start = 0,
    duration: Duration = None,
    out: Page = None,
    json: Json = False,
) -> None:
    """Measure the response to a flickering or reversing stimulus: photic driving, VEP, ERG."""
    from zserver.acquisition.files import open_recording
    from zserver.analysis.sines.steady_state import steady_state as measure

    check_not_input(out, file)
    check_suffix(out, ".html", ".htm")
    result = measure(
        open_recording(file, options), frequency, harmonics=harmonics, sweep_periods=sweep_periods,
        reject_uv=reject, detrend=detrend, frame_rate_hz=frame_rate, start_s=start, duration_s=duration,
    )  # fmt: skip
    warn(result.warnings)
    if out:
        from zserver.analysis.sines.page import steady_state_page

        write_page(out, steady_state_page(result))
    if json:
        print_json(result.describe())
        return
    print_table(
        ["Channel", "Hz", "Amplitude (µV)", "Phase (°)", "Noise (µV)", "SNR", "p", "Corrected (µV)"],
        (
            [name, *(f"{value:.4g}" for value in line.values())]
            for name, channel in result.describe()["channels"].items()
            for line in channel["harmonics"]
        ),
    )


def hms(
    file: EegFile,
    options: InputOptions,
    method: Annotated[str, typer.Option(metavar="apit-memd|memd", help="The decomposition.")] = "apit-memd",
    start: Start = 0,
    duration: Duration = None,
    out: Page = None,
    json: Json = False,
) -> None:
    """Give Hilbert marginal spectra beside the FFT's, by default of the first minute."""
    from zserver.acquisition.files import open_recording
    from zserver.analysis.hilbert.marginal import hilbert_marginal_spectra

    check_not_input(out, file)
    check_suffix(out, ".html", ".htm")
    recording = open_recording(file, options)
    with progress("Sifting modes") as advance:
        result = hilbert_marginal_spectra(
            recording, method=method, start_s=start, duration_s=duration, on_progress=advance
        )
    warn(result.warnings)
    if out:
        from zserver.analysis.hilbert.page import marginal_page

        write_page(out, marginal_page(result))
    found = result.describe()
    if json:
        print_json(found)
        return
    print_table(
        ["Channel", "Band", "HMS µV²", "FFT µV²", "HMS %", "FFT %", "HMS Hz", "FFT Hz"],
        (
            [
                name,
                band,
                *(f"{found[kind][name][band][field]:.2f}" for field in fields for kind in ("hms", "fft")),
            ]
            for name, bands in found["hms"].items()
            for band, fields in bands.items()
        ),
    )


def calibrate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording of sines from 1 to 40 Hz.")],
    amplitude: Annotated[float, typer.Option(metavar="UV", help="Each sine's true height, zero to peak.")],
    out: Annotated[Path, typer.Option(metavar="PROFILE.json", help="The profile to write, for --amplifier.")],
    options: InputOptions,
    frequencies: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="The sines' frequencies.", show_default="whole hertz")
    ] = None,
    json: Json = False,
) -> None:
    """Measure an amplifier's frequency response, so that its signal can be matched to the norms."""
    from zserver.acquisition.files import open_recording
    from zserver.analysis.sines import calibration
    from zserver.textfiles import parse_number

    check_not_input(out, file)
    check_suffix(out, ".json")
    sought = [parse_number(hz) for hz in frequencies.split(",")] if frequencies else calibration.WHOLE_HERTZ
    profile, warnings = calibration.calibrate(open_recording(file, options), amplitude, sought)
    profile.save(out)
    warn(warnings)
    if json:
        print_json(vars(profile) | {"warnings": warnings})
    else:
        rows = zip(profile.frequencies_hz, profile.gains, strict=True)
        print_table(["Hz", "Gain"], ([f"{hz:g}", f"{gain:.3f}"] for hz, gain in rows))
    say(f"Wrote {out}. Use it with --amplifier.")
