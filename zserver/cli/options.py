"""Options that several commands share.

A command parameter annotated `InputOptions` or `Scoring` stands for that whole group of flags.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from zserver.errors import ZServerError
from zserver.settings import ARTIFACTS, EYES, FILTERS, MONTAGES, UV_PER_UNIT, InputOptions, Scoring

Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]
EegFile = Annotated[Path, typer.Argument(metavar="FILE", help="An EEG recording.")]
DataDir = Annotated[Path | None, typer.Option(help="Where people and sessions are kept.")]
ProtocolName = Annotated[
    str | None, typer.Option("--protocol", metavar="FILE_OR_PRESET", help="A TOML file or a preset's name.")
]
Jobs = Annotated[int | None, typer.Option(help="Local processes.", show_default="one a core")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster instead of local cores.")
]

_input = functools.partial(typer.Option, rich_help_panel="Input")
_scoring = functools.partial(typer.Option, rich_help_panel="Scoring")


def _input_options(
    channels: Annotated[
        str | None, _input(metavar="A,B,C", help="Names in column order (- skips one), or a device preset.")
    ] = None,
    rate: Annotated[float | None, _input(metavar="HZ", help="Samples per second.")] = None,
    unit: Annotated[str | None, _input(metavar="|".join(UV_PER_UNIT), help="The samples' unit.")] = None,
    scale: Annotated[float | None, _input(metavar="UV", help="Microvolts per count, for raw counts.")] = None,
    reference: Annotated[
        str | None, _input(metavar="NAME", help="What the EEG is against: Cz, A1, linked-ears, average…")
    ] = None,
) -> InputOptions:
    names = None if channels is None else tuple(name.strip() for name in channels.split(","))
    return InputOptions(names, rate, unit, scale, reference)


def _scoring_options(
    age: Annotated[float | None, _scoring(metavar="YEARS", help="The person's age.")] = None,
    eyes: Annotated[str | None, _scoring(metavar="|".join(EYES), help="The eyes condition.")] = None,
    montage: Annotated[
        str | None, _scoring(metavar="|".join(MONTAGES), help="The montage.", show_default=MONTAGES[0])
    ] = None,
    filter: Annotated[str, _scoring(metavar="|".join(FILTERS), help="The band filters.")] = FILTERS[0],
    norms: Annotated[Path | None, _scoring(help="A norm table or baseline.", show_default="shipped")] = None,
    extrapolate: Annotated[bool, _scoring("--extrapolate", help="Allow unvalidated ages 5 to 15.")] = False,
    amplifier: Annotated[Path | None, _scoring(help="A profile from `zserver calibrate`.")] = None,
    source_norms: Annotated[Path | None, _scoring(help="A table for live source scores.")] = None,
    artifacts: Annotated[
        str,
        _scoring(
            metavar="|".join(ARTIFACTS),
            help="Correct blinks, or only withhold what they spoil; fixed is for test signals.",
        ),
    ] = ARTIFACTS[0],
    remove_gain: Annotated[
        bool,
        _scoring("--remove-gain", help="For an unknown amplifier. It hides a truly global deviation."),
    ] = False,
) -> Scoring:
    return Scoring(
        age, eyes, montage, filter, norms, extrapolate, amplifier, source_norms, artifacts, remove_gain
    )


#: What builds each group from its flags.
GROUPS: dict[type, Callable[..., object]] = {InputOptions: _input_options, Scoring: _scoring_options}


def check_not_input(out: Path | None, *inputs: Path | None) -> None:
    """Refuse to write over a file that the command reads."""
    if out and out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise ZServerError(f"{out} is also an input, and would be lost. Give --out another name.")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each group parameter replaced by the group's flags."""
    own = inspect.signature(command).parameters
    groups = {name: GROUPS[p.annotation] for name, p in own.items() if p.annotation in tuple(GROUPS)}
    flags = {name: inspect.signature(build).parameters for name, build in groups.items()}

    def run(**given: Any) -> None:
        built = {name: groups[name](**{flag: given.pop(flag) for flag in flags[name]}) for name in groups}
        command(**given, **built)

    parameters = [p for name, p in own.items() if name not in groups]
    parameters += [p for group in flags.values() for p in group.values()]
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
