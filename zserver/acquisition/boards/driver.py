"""Runs BrainFlow, in a process of its own: a driver that crashes or hangs must not take the session with it.

It reads one `Request` from standard input. It then writes a `Shape` and ever more `Samples`, or a `Failure`.
It lets go of the board when its input closes, as it does however the server ends.
"""

import contextlib
import os
import pickle
import signal
import threading
import time
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.boards.library import board_shim
from zserver.native import dll_remedy

#: A command for the board, or START, or seconds to wait.
Step = str | float
START = "start the stream"
#: How long a board gets to be let go of in good order.
RELEASE_S = 3.0
#: BrainFlow cannot wake a reader, so it is asked this often.
_POLL_S = 0.002


class Request(NamedTuple):
    #: A name in BrainFlow's BoardIds.
    board: str
    #: Fields of BrainFlowInputParams. With `file`, that file is played back in the board's place.
    settings: dict[str, Any]
    steps: tuple[Step, ...] = (START,)


class Shape(NamedTuple):
    channel_count: int
    rate_hz: float


class Samples(NamedTuple):
    #: (samples, channels), in the board's unit.
    eeg: NDArray[np.float64]
    #: (samples,): the board's number for each one's packet, and the Unix time at which it arrived.
    counts: NDArray[np.float64]
    arrivals_s: NDArray[np.float64]
    #: (samples, readings), for a board that reports impedance.
    resistance: NDArray[np.float64]


def joined(pieces: Sequence[Samples]) -> Samples:
    return pieces[0] if len(pieces) == 1 else Samples(*map(np.concatenate, zip(*pieces, strict=True)))


class Failure(NamedTuple):
    #: The name of BrainFlow's exit code, or else of the exception.
    code: str
    remedy: str | None = None


def main() -> None:
    # Ctrl+C reaches the whole process group; the server decides when its driver ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Drivers print, and must not do so among the samples.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    request, closing = pickle.load(requests), threading.Event()
    threading.Thread(target=_end_with_input, args=(requests, closing), daemon=True).start()
    try:
        _read_board(request, replies, closing)
    except Exception as error:
        code = str(error).partition(":")[0] if hasattr(error, "exit_code") else type(error).__name__
        _send(Failure(code, dll_remedy(error)), replies)
    # Drivers leave threads behind, which an orderly exit would wait for.
    os._exit(0)


def _end_with_input(requests: IO[bytes], closing: threading.Event) -> None:
    requests.read()
    closing.set()
    time.sleep(RELEASE_S)
    os._exit(0)


def _send(reply: Shape | Samples | Failure, replies: IO[bytes]) -> None:
    # The server may have gone, and the board must be let go of all the same.
    with contextlib.suppress(OSError):
        pickle.dump(reply, replies)
        replies.flush()


def _read_board(request: Request, replies: IO[bytes], closing: threading.Event) -> None:
    shim = board_shim()
    shim.BoardShim.disable_board_logger()
    board_id, settings = shim.BoardIds[request.board], shim.BrainFlowInputParams()
    rows = shim.BoardShim.get_board_descr(board_id)
    vars(settings).update(request.settings)
    if settings.file:
        settings.master_board, board_id = board_id.value, shim.BoardIds.PLAYBACK_FILE_BOARD
    board = shim.BoardShim(board_id.value, settings)
    board.prepare_session()
    try:
        for step in request.steps:
            if step == START:
                board.start_stream()
            elif isinstance(step, str):
                board.config_board(step)
            elif closing.wait(step):
                return
        _send(Shape(len(rows["eeg_channels"]), rows["sampling_rate"]), replies)
        parts = [rows[key] for key in ("eeg_channels", "package_num_channel", "timestamp_channel")]
        parts.append(rows.get("resistance_channels", []))
        while not closing.is_set():
            if count := board.get_board_data_count():
                data = board.get_board_data(count)
                _send(Samples(*(data[part].T for part in parts)), replies)
            time.sleep(_POLL_S)
    finally:
        board.release_session()
