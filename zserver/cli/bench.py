"""`zserver bench`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from zserver.cli.options import Json, ProtocolName
from zserver.cli.output import print_json, print_table, say, warn
from zserver.errors import ZServerError
from zserver.settings import InputOptions, Scoring

_feedback = functools.partial(typer.Option, rich_help_panel="Feedback")


def bench(
    scoring: Scoring,
    options: InputOptions,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="For --feedback: a recording, else simulated EEG.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.5, max=600, help="How long each timing runs.")] = 6,
    plot: Annotated[Path | None, typer.Option(help="Also draw the results in this PNG file.")] = None,
    feedback: Annotated[bool, _feedback("--feedback", help="Measure if rewards follow the EEG.")] = False,
    protocol: ProtocolName = None,
    deviation: Annotated[
        str | None, _feedback(metavar="ID", help="The score to move.", show_default="abs_power/theta/P4")
    ] = None,
    deficit: Annotated[bool, _feedback("--deficit", help="Move it down instead of up.")] = False,
    json: Json = False,
) -> None:
    """Measure speed and delay on this machine, or with --feedback how well a protocol's reward informs."""
    if feedback:
        if plot:
            raise ZServerError("--plot draws the timings only; leave it out with --feedback.")
        return _bench_feedback(file, scoring, options, protocol, deviation, deficit, json)
    if file or protocol or deviation or deficit or (scoring, options) != (Scoring(), InputOptions()):
        raise ZServerError("A recording, a protocol and their options are for --feedback; add it.")

    import os
    import platform

    from zserver.bench.machine import measure_limits
    from zserver.bench.onset import measure_onset
    from zserver.bench.throughput import measure_throughput
    from zserver.bench.transport import measure_transport

    results: dict[str, Any] = {"machine": f"{platform.platform()}, {os.cpu_count()} cores"}
    say("Timing the engine against NumPy and SciPy…")
    results["engine"] = measure_throughput(seconds)
    results["limits"] = measure_limits(seconds / 6)
    say("Timing the server against a bare relay…")
    results["transport"] = measure_transport(seconds)
    results["onset"] = measure_onset()
    if plot:
        from zserver.bench.plot import save_plot

        save_plot(results, plot)
    if json:
        print_json(results)
    else:
        _print(results)


def _bench_feedback(
    file: Path | None,
    scoring: Scoring,
    options: InputOptions,
    protocol: str | None,
    deviation: str | None,
    deficit: bool,
    json: bool,
) -> None:
    from zserver.acquisition.files import open_recording
    from zserver.bench.contingency import measure_contingency, simulated_case
    from zserver.feedback.protocol import CONSOLE_DEFAULT, load_protocol

    rule = load_protocol(protocol or CONSOLE_DEFAULT)
    if file is None and options != InputOptions():
        raise ZServerError("The input options describe a recording; give its FILE.")
    recording, scoring = (open_recording(file, options), scoring) if file else simulated_case(scoring, rule)
    result = measure_contingency(recording, scoring, rule, deviation, deficit)
    warn([*recording.warnings, *result["warnings"]])
    if json:
        return print_json({"simulated": file is None, **result})
    moved = f"{result['deviation']} {'lowered' if result['deficit'] else 'raised'} by turns"
    print(f"{result['protocol']} on {file.name if file else 'simulated EEG'}, with {moved}")
    if result["trained"] is not None:
        print(f"It trains: {', '.join(result['trained']) or 'nothing, since no score stands out'}")
    rows = (
        (f"{side.capitalize()} the deviation", "–" if z is None else f"{z:+.2f}", f"{rewarded:.0%}")
        for side, z, rewarded in ((s, result[f"z_{s}"], result[f"rewarded_{s}"]) for s in ("without", "with"))
    )
    print_table(["", "Mean Z", "Rewarded"], rows)
    print(f"Contingency:     {result['contingency']:.2f} (0 is a coin toss, 1 is perfect)")
    print(f"Onsets a minute: {result['onsets_per_minute']:.0f}")
    print(f"Level's span:    {result['level_span']:.2f} (5th to 95th percentile)")


def _figure(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:,.0f}"


def _print(results: dict[str, Any]) -> None:
    def table(title: str, rows: dict[str, dict[str, float]]) -> None:
        print()
        print_table(
            [title, "p50", "p90", "p99"],
            ([name.replace("_", " "), *map(_figure, row.values())] for name, row in rows.items()),
        )

    print(results["machine"])
    for row in results["engine"]:
        table(f"{row['scores']} scores, µs a sample", row["us_per_sample"])
        for name, ratio in row["speed_up"].items():
            engine, baseline = name.replace("_", " ").split(" over ")
            print(f"Engine {engine} is {ratio:.1f} times as fast as {baseline}.")
    limits = results["limits"]
    print(f"A multiply-add of all 5,700 scores takes this core at least {limits['multiply_add_ns']:.0f} ns.")
    print(f"Writing them takes {limits['write_scores_ns']:.0f} ns.")
    print(f"Reading their norms takes {limits['read_table_ns']:.0f} ns.")
    transport, crowd = results["transport"], results["transport"]["crowd"]
    others = {
        "zserver over relay, a ratio": transport["over_relay"],
        f"{crowd['displays']} displays": crowd["ms"],
    }
    table("LSL push to client, ms", transport["ms"] | others)
    print(f"Samples lost beside the displays and a client that never reads: {crowd['samples_lost']}")
    print(f"Start to first frame: {transport['start_to_first_frame_s']:.1f} s")
    table(
        "Alpha burst to changed reward, ms",
        {f"{row['filter']}, window {row['window_s']:g} s": row["ms"] for row in results["onset"]},
    )
