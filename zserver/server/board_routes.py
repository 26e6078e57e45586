"""Routes that choose a board, which is read directly through BrainFlow."""

from fastapi import APIRouter

from zserver.acquisition.boards.catalogue import BOARDS, board_named, brainflow_version
from zserver.acquisition.boards.choice import (
    BoardChoice,
    choose_board,
    forget_board,
    remember_board,
    remembered_boards,
)
from zserver.acquisition.boards.ports import serial_ports
from zserver.acquisition.boards.reader import BoardReader
from zserver.server import status
from zserver.server.bodies import InputBody, Name
from zserver.server.context import DataDir, Live
from zserver.server.status import Message

router = APIRouter(tags=["set-up"])


class BoardBody(InputBody):
    """What is left out is as it was last time. A null is no answer, and drops the last one."""

    name: Name
    serial_port: Name | None = None
    board_id: Name | None = None


@router.get("/boards")
def list_boards(data_dir: DataDir) -> Message:
    """The kinds of board, the serial ports, and the boards used before. No device is sought or opened."""
    ports = serial_ports()
    return {
        "brainflow": brainflow_version(),
        "boards": [
            {
                **{key: getattr(board, key) for key in ("name", "title", "link", "channel_count")},
                "built_in_sites": board.built_in_sites,
                "finds_port": board.dongle is not None,
                "dongle_present": board.dongle is not None and any(p.usb_id == board.dongle for p in ports),
            }
            for board in BOARDS.values()
        ],
        "ports": [{key: getattr(port, key) for key in ("device", "description", "usable")} for port in ports],
        "remembered": list(map(_describe, remembered_boards(data_dir))),
    }


@router.put("/board")
def connect_board(body: BoardBody, live: Live, data_dir: DataDir) -> Message:
    """The board is opened in the background; `stream` in the status tells how that goes."""
    given = body.model_dump(exclude_unset=True, exclude={"name"})
    choice = choose_board(data_dir, board_named(body.name), given)
    live.choose_source(BoardReader(choice))
    remember_board(data_dir, choice)
    return status.status(live)


@router.post("/board/impedance")
def measure_impedance(live: Live) -> Message:
    """The EEG stops for some seconds; `stream.board.impedance` in the status tells how that goes."""
    live.measure_impedance()
    return status.status(live)


@router.delete("/boards/{name}", status_code=204)
def forget(name: str, data_dir: DataDir) -> None:
    """Forget a board's port and wiring. If it is being read, that goes on."""
    forget_board(data_dir, board_named(name))


def _describe(choice: BoardChoice) -> Message:
    leads = choice.leads if choice.is_wired else {}
    return {
        "name": choice.board.name,
        **choice.answers(),
        "leads": [leads.get(column, "-") for column in range(choice.board.channel_count)],
        "wiring": choice.wiring_words if leads else None,
    }
