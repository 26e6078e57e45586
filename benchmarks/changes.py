"""How often a comparison claims a change, for docs/statistics.md: python -m benchmarks.changes FOLDER...

Every EDF file's halves are compared, and each NAME_closed.edf with its NAME_open.edf.
"""

import sys
from pathlib import Path

import numpy as np

from zserver.acquisition.files import Recording, open_recording
from zserver.analysis.comparison.compare import compare
from zserver.analysis.comparison.files import Analysis
from zserver.analysis.fft.analyse import analyse
from zserver.analysis.fft.selections import Choice
from zserver.analysis.fft.spectra import FftOptions
from zserver.errors import ZServerError
from zserver.settings import Scoring


def parts(path: Path, count: int) -> list[Analysis]:
    whole, analyses = open_recording(path), []
    for samples_uv in np.array_split(np.concatenate([one.samples_uv for one in whole.chunks(10)]), count):
        part = Recording.from_array(samples_uv, whole.channels, whole.rate_hz)
        analysed = analyse(part, Scoring(), Choice(), FftOptions())
        analyses.append(Analysis.of_recording(path.stem, analysed, FftOptions()))
    return analyses


def main(files: list[Path]) -> None:
    found: dict[str, list[dict]] = {"halves": [], "closed against open": []}
    for path in files:
        try:
            found["halves"].append(compare(*parts(path, 2)).summary())
        except ZServerError as error:
            print(f"{path.name} is left out: {error}")
        opened = path.with_name(path.name.replace("_closed", "_open"))
        if opened != path and opened.is_file():
            found["closed against open"].append(compare(*parts(path, 1), *parts(opened, 1)).summary())
    for name, summaries in found.items():
        clear = [one["text"] for one in summaries if one["found"]]
        print(*clear, sep="\n")
        print(
            f"{name}: of {len(summaries)}, {sum(one['discoveries'] > 0 for one in summaries)} pass the test "
            f"and {len(clear)} change clearly; {sum('muscle' in text for text in clear)} name muscle or eyes"
        )


if __name__ == "__main__":
    main([path for folder in sys.argv[1:] for path in sorted(Path(folder).glob("*.edf"))])
