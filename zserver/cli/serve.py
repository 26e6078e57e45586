"""`zserver serve` and `zserver demo`."""

import functools
import os
from pathlib import Path
from typing import Annotated

import typer

from zserver.cli.offers import offer_better_norms
from zserver.cli.options import DataDir, ProtocolName
from zserver.cli.output import say
from zserver.errors import ZServerError
from zserver.settings import InputOptions, Scoring

LOOPBACK, PORT = "127.0.0.1", 8765

Port = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="The port; 0 takes a free one.")]
_access = functools.partial(typer.Option, rich_help_panel="Access")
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
) -> None:
    """Run the server. Whatever is not given here is set up in the browser."""
    if lsl_scores and lsl_out is None:
        raise ZServerError("--lsl-scores needs a name for its stream; add --lsl-out NAME.")
    _check_osc(osc, osc_scores)
    has_norms = scoring != Scoring()
    if stream is None and options != InputOptions():
        raise ZServerError(
            "The input options describe a stream; add --stream NAME, or set them in the console."
        )

    _spare_the_feed()

    from zserver.feedback.protocol import CONSOLE_DEFAULT, load_protocol
    from zserver.server import run
    from zserver.server.listening import Address

    # Told everything on the command line, the server is to reward at once, which a guided protocol cannot.
    if protocol is None and not (stream and has_norms):
        protocol = CONSOLE_DEFAULT
    rule = load_protocol(protocol)
    if person is not None and not (stream and (has_norms or not rule.needs_norms)):
        raise ZServerError("--person records at once, so it needs --stream, and --age and --eyes or --norms.")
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
    _spare_the_feed()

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


def _check_osc(osc: str | None, osc_scores: list[str] | None) -> None:
    if osc_scores and osc is None:
        raise ZServerError("--osc-scores needs somewhere to go; add --osc PORT.")


def _spare_the_feed() -> None:
    """Before NumPy loads: idle BLAS threads spin on the cores that the feed needs."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
