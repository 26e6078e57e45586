"""`zserver bench`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from zserver.cli.options import Json
from zserver.cli.output import print_json, print_table, say


def bench(
    seconds: Annotated[float, typer.Option(min=0.5, max=600, help="How long each timing runs.")] = 6,
    plot: Annotated[Path | None, typer.Option(help="Also draw the results in this PNG file.")] = None,
    json: Json = False,
) -> None:
    """Measure computing, transport and filter delay on this machine, with simulated EEG on loopback."""
    import os
    import platform

    from zserver.bench.onset import measure_onset
    from zserver.bench.throughput import measure_throughput
    from zserver.bench.transport import measure_transport

    results: dict[str, Any] = {"machine": f"{platform.platform()}, {os.cpu_count()} cores"}
    say("Timing the engine against SciPy…")
    results["engine"] = measure_throughput(seconds)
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
            print(f"Engine {engine} is {ratio:.0f} times as fast as {baseline}.")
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
