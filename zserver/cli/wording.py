"""The library's messages in the command line's own words."""

from typing import Any

from zserver.errors import PARAMETER

#: The flags that are not simply their parameter's name.
_FLAGS = {
    "rate_hz": "rate",
    "complaints": "complaint",
    "start_s": "start",
    "duration_s": "duration",
    "frequency_hz": "frequency",
    "reject_uv": "reject",
    "frame_rate_hz": "frame-rate",
}
_BASELINE = "`zserver norms baseline FILE --out BASELINE.npz` makes a personal baseline"

#: By an error's code: the commands that mend it.
REMEDIES = {
    "age-not-covered": (
        f"`zserver norms fetch` gets norms from age 5. {_BASELINE}, and `zserver norms build` a table."
    ),
    "no-sites": f"{_BASELINE}.",
    "reference-mismatch": f"{_BASELINE}.",
    "norms-mismatch": "`zserver norms build` makes tables, and `zserver norms baseline` baselines.",
    "blinded": "`zserver sessions unblind ID` does that.",
    "not-found": "`zserver sessions list` shows the sessions and their people.",
}


def norms_in_words(norms: dict[str, Any]) -> str:
    """From a result's `norms`: their coverage, and any gain that was removed."""
    return " ".join(["Norms:", *(norms[key]["text"] for key in ("coverage", "gain") if key in norms)])


def with_flags(message: str) -> str:
    """The message with each setting that it names written as a flag."""
    return PARAMETER.sub(lambda name: "--" + _FLAGS.get(name[1], name[1].replace("_", "-")), message)
