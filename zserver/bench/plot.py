"""One figure of a benchmark run: the three parts of the lag."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from zserver.saving import atomic_write


def save_plot(results: dict[str, Any], path: Path) -> None:
    transport = results["transport"]
    panels = {
        "Computing 5,700 scores (µs a sample)": {
            name.replace("_", " "): us for name, us in results["engine"][-1]["us_per_sample"].items()
        },
        "LSL push to client (ms)": transport["ms"] | {"50 displays": transport["crowd"]["ms"]},
        "Alpha burst to changed reward (ms)": {
            f"{row['filter']}, window {row['window_s']:g} s": row["ms"] for row in results["onset"]
        },
    }
    figure = Figure(figsize=(7, 6.5), layout="constrained")
    figure.suptitle("Simulated EEG. Bars are medians; whiskers reach the 99th percentile.", fontsize=9)
    column = figure.subplots(len(panels), height_ratios=[len(bars) for bars in panels.values()])
    for axes, (title, bars) in zip(column, panels.items(), strict=True):
        medians = [bar["p50"] for bar in bars.values()]
        whiskers = [[0] * len(bars), [bar["p99"] - bar["p50"] for bar in bars.values()]]
        colours = ["0.65" if name.startswith(("scipy", "relay", "fft")) else "#2166ac" for name in bars]
        axes.barh(list(bars), medians, xerr=whiskers, color=colours)
        axes.set_title(title, fontsize=10)
        axes.invert_yaxis()
    column[0].set_xscale("log")
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=110)
