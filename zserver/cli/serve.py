"""`zserver serve` and `zserver demo`."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from zserver.cli.offers import offer_better_norms
from zserver.cli.options import DataDir, ProtocolName
from zserver.cli.output import say
from zserver.errors import ZServerError
from zserver.settings import InputOptions, Scoring

if TYPE_CHECKING:
    from zserver.acquisition.source import Source

LOOPBACK, PORT = "127.0.0.1", 8765

Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The port; 0 takes a free one.")]
_access = functools.partial(typer.Option, rich_help_panel="Access")
_board = functools.partial(typer.Option, rich_help_panel="Board")
_outlets = functools.partial(typer.Option, rich_help_panel="Outlets")
AllowOrigin = Annotated[
    list[str] | None, _access(metavar="URL", help="Let this site's pages connect, as http://localhost:3000.")
]
Osc = Annotated[str | None, _outlets(metavar="[HOST:]PORT", help="Send the rewards over OSC.")]
OscScores = Annotated[list[str] | None, _outlets(metavar="PATTERN", help="Send these scores over OSC too.")]


def serve(
    options: InputOptions,
    scoring: Scoring,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="The LSL stream to score.")] = None,
    host: Annotated[str, typer.Option(help="The address to listen on. Any other needs tokens.")] = LOOPBACK,
    port: Port = PORT,
    data_dir: DataDir = None,
    person: Annotated[str | None, typer.Option(metavar="NAME", help="Record this person's session.")] = None,
    protocol: ProtocolName = None,
    require_token: Annotated[
        bool, _access("--require-token", help="Ask for tokens on loopback too.")
    ] = False,
    allow_origin: AllowOrigin = None,
    allow_host: Annotated[
        list[str] | None, _access(metavar="NAME", help="Another name for this server.")
    ] = None,
    tablet_address: Annotated[
        str | None,
        _access(metavar="ADDRESS", help="This computer's address, for the tablets' link."),
    ] = None,
    tls_cert: Annotated[Path | None, _access(help="A PEM certificate, to serve HTTPS.")] = None,
    tls_key: Annotated[Path | None, _access(help="The certificate's private key.")] = None,
    lsl_out: Annotated[str | None, _outlets(metavar="NAME", help="Send the stream NAME-rewards.")] = None,
    lsl_scores: Annotated[list[str] | None, _outlets(metavar="PATTERN", help="Send NAME-scores too.")] = None,
    osc: Osc = None,
    osc_scores: OscScores = None,
    board: Annotated[
        str | None, _board(metavar="NAME", help="Read this board directly: cyton, muse-2, synthetic…")
    ] = None,
    serial_port: Annotated[
        str | None, _board(metavar="PORT", help="Such as COM3.", show_default="the only dongle")
    ] = None,
    board_id: Annotated[
        str | None, _board(metavar="ID", help="Its name, serial number or address, if several are near.")
    ] = None,
    board_file: Annotated[
        Path | None, _board(help="Play back BrainFlow's recording of such a board.")
    ] = None,
) -> None:
    """Run the server. Whatever is not given here is set up in the browser."""
    if lsl_scores and lsl_out is None:
        raise ZServerError("--lsl-scores needs a name for its stream; add --lsl-out NAME.")
    _check_osc(osc, osc_scores)
    has_norms = scoring != Scoring()
    has_source = stream is not None or board is not None
    place = {"serial_port": serial_port, "board_id": board_id, "board_file": board_file}
    if stream is not None and board is not None:
        raise ZServerError("Give --stream or --board, and not both.")
    if board is None and any(place.values()):
        raise ZServerError("--serial-port, --board-id and --board-file describe a board; add --board NAME.")
    if not has_source and options != InputOptions():
        raise ZServerError(
            "The input options describe a stream; add --stream or --board, or set them in the console."
        )

    spare_the_feed()

    from zserver.feedback.protocol import CONSOLE_DEFAULT, load_protocol
    from zserver.server import run
    from zserver.server.listening import Address

    # Told everything on the command line, the server is to reward at once, which a guided protocol cannot.
    if protocol is None and not (has_source and has_norms):
        protocol = CONSOLE_DEFAULT
    rule = load_protocol(protocol)
    if person is not None and not (has_source and (has_norms or not rule.needs_norms)):
        raise ZServerError(
            "--person records at once, so it needs --stream or --board, and --age and --eyes or --norms."
        )
    setup = run.Setup(
        Address(host, port, tls_cert, tls_key),
        rule,
        data_dir=data_dir,
        stream=stream,
        options=options,
        scoring=scoring if has_norms else None,
        person=person,
        require_token=require_token,
        allow_origins=allow_origin or (),
        allow_hosts=allow_host or (),
        lsl_name=lsl_out,
        lsl_scores=lsl_scores or (),
        osc=osc,
        osc_scores=osc_scores or (),
        tablet_address=tablet_address,
        board=None if board is None else _board_reader(board, dataclasses.asdict(options) | place, data_dir),
    )
    offer_better_norms(scoring, data_dir=data_dir)
    run.serve(setup, say)


def demo(
    port: Port = PORT,
    browser: Annotated[bool, typer.Option(help="Open the console in a browser.")] = True,
    data_dir: Annotated[Path | None, typer.Option(help="Keep the demo's sessions in this folder.")] = None,
    allow_origin: AllowOrigin = None,
    osc: Osc = None,
    osc_scores: OscScores = None,
) -> None:
    """Train a simulated person, over real LSL on this machine only. It needs no hardware."""
    _check_osc(osc, osc_scores)
    spare_the_feed()

    from zserver.acquisition import lsl

    lsl.confine_to_loopback()

    import secrets
    import tempfile
    import webbrowser

    from zserver.acquisition import simulator
    from zserver.acquisition.trainee import LearningTrainee
    from zserver.feedback.protocol import parse_protocol
    from zserver.server import run
    from zserver.server.listening import Address

    say("The trainee is simulated: a theta excess at the right rear wanders, and follows the rewards.")
    # The suffix keeps two demos on one machine from reading each other.
    name = f"Simulated trainee {secrets.token_hex(2)}"
    select = ["abs_power/*/P4", "abs_power/*/C4"]
    protocol = {"name": "Power at P4 and C4", "method": "guided", "select": select, "baseline": 15}
    trainee = LearningTrainee()
    # Simulated sessions stay out of the real records.
    with (
        tempfile.TemporaryDirectory(prefix="zserver-demo-") as folder,
        simulator.SimulatedAmplifier(name, trainee.chunks()),
    ):
        setup = run.Setup(
            Address(LOOPBACK, port),
            parse_protocol(protocol),
            data_dir=data_dir or Path(folder),
            stream=name,
            scoring=Scoring(simulator.AGE, simulator.EYES),
            allow_origins=allow_origin or (),
            osc=osc,
            osc_scores=osc_scores or (),
            trainee=trainee,
        )
        run.serve(setup, say, webbrowser.open if browser else None)


def _board_reader(name: str, flags: dict[str, object], data_dir: Path | None) -> "Source":
    from zserver.acquisition.boards.catalogue import board_named
    from zserver.acquisition.boards.choice import choose_board, remember_board
    from zserver.acquisition.boards.reader import BoardReader
    from zserver.sessions.store import Store

    board, folder = board_named(name), Store(data_dir).folder
    choice = choose_board(folder, board, {key: value for key, value in flags.items() if value is not None})
    reader = BoardReader(choice)
    remember_board(folder, choice)
    unwired = "not given. Name the leads' sites with --channels, or in the console"
    say(f"Wiring: {choice.wiring_words if choice.is_wired else unwired}.")
    return reader


def _check_osc(osc: str | None, osc_scores: list[str] | None) -> None:
    if osc_scores and osc is None:
        raise ZServerError("--osc-scores needs somewhere to go; add --osc PORT.")


def spare_the_feed() -> None:
    """Before NumPy loads: idle BLAS threads spin on the cores that the feed needs."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
