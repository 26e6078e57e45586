"""The 19 sites of the 10-20 system and the ear electrodes."""

from collections.abc import Sequence

SITES = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz",
    "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2",
)  # fmt: skip

#: The 10-10 system's names for four of the sites.
ALIASES = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}

#: Over the forehead's and the jaw's muscles, whose steady tension passes the artifact gate.
OVER_MUSCLE = ("Fp1", "Fp2", "F7", "F8", "T3", "T4", "T5", "T6")
NEAR_EYES = ("Fp1", "Fp2", "F7", "F8")

#: Channels that serve only to compute the linked-ears reference.
EARS = ("A1", "A2")

#: The sites that adjoin each site.
NEIGHBOURS = {
    site: tuple(neighbours.split())
    for site, neighbours in {
        "Fp1": "Fp2 F7 F3", "Fp2": "Fp1 F4 F8",
        "F7": "Fp1 F3 T3", "F3": "Fp1 F7 Fz C3", "Fz": "Fp1 Fp2 F3 F4 Cz", "F4": "Fp2 Fz F8 C4",
        "F8": "Fp2 F4 T4",
        "T3": "F7 C3 T5", "C3": "F3 T3 Cz P3", "Cz": "Fz C3 C4 Pz", "C4": "F4 Cz T4 P4", "T4": "F8 C4 T6",
        "T5": "T3 P3 O1", "P3": "C3 T5 Pz O1", "Pz": "Cz P3 P4 O1 O2", "P4": "C4 Pz T6 O2", "T6": "T4 P4 O2",
        "O1": "T5 P3 O2", "O2": "P4 T6 O1",
    }.items()
}  # fmt: skip

_BY_LOWER_CASE = {site.lower(): site for site in SITES} | {k.lower(): v for k, v in ALIASES.items()}


def every_channel(recorded: Sequence[str]) -> tuple[str, ...]:
    """The recorded sites in their usual order, then the channels of other names. The ears are left out."""
    sites = [site for site in SITES if site in recorded]
    return (*sites, *(name for name in recorded if name not in (*SITES, *EARS)))


def site_named(name: str) -> str | None:
    """The 10-20 site with this name or alias, in any letter case."""
    return _BY_LOWER_CASE.get(name.lower())
