"""Families of tables for tests of offers: the shipped figures, relabelled with other people's ages."""

from dataclasses import replace
from functools import cache

from zserver.analysis.fft.kind import KIND as FFT
from zserver.norms.family import member_path
from zserver.norms.instantaneous import INSTANTANEOUS
from zserver.norms.select import shipped_table
from zserver.norms.table import load_table, save_table

#: Enough of them near age 8 to count as measured.
CHILDREN = tuple(7 + n / 10 for n in range(22))


@cache
def _shipped(kind):
    return load_table(shipped_table(kind))


def write_family(main, ages=CHILDREN, kinds=(INSTANTANEOUS, FFT), channels=None, family="made for a test"):
    """With eyes closed and linked ears only."""
    for kind in kinds:
        table = _shipped(kind)
        (group,) = (one for one in table.groups if (one.eyes, one.montage) == ("closed", "linked-ears"))
        path = replace(group.signal_path, channels=channels or group.channels)
        group = replace(group, signal_path=path, ages=ages, anchors=ages[:1], fits=group.fits[:1])
        relabelled = replace(table, name=main.stem, groups=(group,), provenance={"family": family})
        save_table(relabelled, member_path(main, kind, "butterworth"))
    return main
