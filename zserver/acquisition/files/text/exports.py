"""The columns of exports that have no header row. A column's name stays blank where it is EEG of no site."""

import re
from contextlib import suppress
from pathlib import Path

from zserver.acquisition.counters import read_counter
from zserver.acquisition.files.contents import companion
from zserver.acquisition.files.text.cells import read_numbers, unix_unit_s
from zserver.acquisition.files.text.shape import Shape
from zserver.errors import ZServerError
from zserver.textfiles import read_text

#: By the width of BrainFlow's table: the boards that have it, and how many EEG columns follow the counter.
#: Boards whose width is shared with another layout are not listed.
_BRAINFLOW = {15: ("Ganglion", 4), 24: ("Cyton", 8), 32: ("Cyton with Daisy", 16)}
_UNICORN_WIDTH, _UNICORN_COUNTER = 19, 15
#: The numbers of channels in which Neuroelectrics makes its amplifiers.
_ENOBIO_CHANNELS = (8, 20, 32)


def with_side_file(path: Path, shape: Shape) -> Shape:
    """Neuroelectrics' .easy with the columns, unit and rate of its .info. Any other table as it is."""
    if any(shape.names):
        return shape
    info, width = "", len(shape.names)
    with suppress(ZServerError):
        info = read_text(companion(path, "", (".info",)))
    sites = {int(n): site for n, site in re.findall(r"^\s*Channel (\d{1,3}): *(\S+)", info, re.M)}
    if not sites and path.suffix.lower() != ".easy":
        return shape
    stated = re.search(r"Number of EEG channels: *(\d{1,3})", info, re.I)
    usual = max((count for count in _ENOBIO_CHANNELS if count <= width - 2), default=width - 2)
    count = int(stated[1]) if stated else max(sites, default=usual)
    if not 0 < count <= width - 2:
        raise ZServerError(
            f"{path.name} has {width} columns, too few for {count} channels, a trigger and a time. "
            "Keep it with its own .info file, or export the recording as EDF."
        )
    unit = re.search(r"EEG units: *(\S+)", info)
    eeg = [f"{sites.get(n, f'Ch{n}')} ({unit[1] if unit else 'nV'})" for n in range(1, count + 1)]
    names = [*eeg, *["Aux"] * (width - count - 2), "Trigger", "Timestamp"]
    # The file goes on to give the accelerometer's rate in the same words.
    rate = re.search(r"EEG sampling rate:.*", info)
    return shape._replace(names=names, preamble=rate[0] if rate else "")


def name_columns(shape: Shape) -> tuple[list[str], list[str]]:
    """The names for Emotiv's TestBench, OpenBCI GUI before version 5 and BrainFlow, and warnings."""
    width = len(shape.names)
    listed = re.search(r"labels:([^,\n]*)", shape.preamble)
    if listed and len(listed[1].split()) == width:
        return listed[1].split(), []
    if "openbci" in shape.preamble.lower():
        return _openbci(shape), []
    rows = [cells for cells in shape.first_rows if len(cells) >= width]
    if width < 4 or not rows or not unix_unit_s(read_numbers([cells[width - 2] for cells in rows], "")):
        return shape.names, []
    # BrainFlow ends each row with a Unix time and a marker.
    counter = _UNICORN_COUNTER if width == _UNICORN_WIDTH else 0
    is_known = width in (*_BRAINFLOW, _UNICORN_WIDTH)
    if not is_known or not read_counter(read_numbers([cells[counter] for cells in rows], "")):
        return [*shape.names[:-2], "Timestamp", "Marker"], []
    board, count = _BRAINFLOW.get(width, ("Unicorn", 8))
    names = [*["Aux"] * (width - 2), "Timestamp", "Marker"]
    names[counter], first = "Counter", 0 if counter else 1
    names[first : first + count] = [""] * count
    return names, [
        f"Read as BrainFlow's table for the {board}: columns {first + 1} to {first + count} are EEG."
    ]


def _openbci(shape: Shape) -> list[str]:
    width = len(shape.names)
    stated = re.search(r"number of channels = (\d{1,3})", shape.preamble, re.I)
    count = int(stated[1]) if stated else max((n for n in (4, 8, 16) if n < width), default=0)
    return ["Sample Index", *(f"EXG Channel {n}" for n in range(count)), *["Aux"] * width][:width]
