import pytest

from zserver.errors import ZServerError
from zserver.scores import surface_scores
from zserver.sites import SITES

SCORES = surface_scores(SITES)


def test_19_channels_give_5700_scores_and_4_give_300():
    assert len(set(SCORES.select(["*"]).ids)) == 5700
    assert len(surface_scores(SITES[:4])) == 300


@pytest.mark.parametrize(
    "pattern", ["coherence/alpha/T3-O2", "coherence/alpha/O2-T3", "Coherence/ALPHA/o2-t7"]
)
def test_a_pair_is_named_in_site_order_however_it_is_asked_for(pattern):
    ids, columns = SCORES.select([pattern])
    assert ids == ("coherence/alpha/T3-O2",) == (SCORES.ids[columns[0]],)


def test_a_selection_is_in_site_order_without_repeats():
    assert SCORES.select(["abs_power/alpha/O2", "abs_power/alpha/*"]).ids == tuple(
        f"abs_power/alpha/{s}" for s in SITES
    )
    assert len(SCORES.select(["phase/delta/Cz-*"]).ids) == 18


@pytest.mark.parametrize(
    ("patterns", "cause"),
    [(["abs_power/alfa/*"], "alfa.*alpha1"), (["*a"] * 501, "too long"), (["*" * 201], "longer than")],
)
def test_a_bad_selection_names_its_cause(patterns, cause):
    with pytest.raises(ZServerError, match=cause):
        SCORES.select(patterns)
