import numpy as np
import pytest

from tests.norms.test_distance import VERSION_2
from zserver.analysis.fft.kind import KIND, NORMED_BANDS
from zserver.analysis.fft.measures import Measures
from zserver.analysis.fft.tails import with_tails
from zserver.engine.zmap import ZMap
from zserver.norms.select import select_norm
from zserver.settings import Scoring
from zserver.sites import SITES


def z_scores(measure, values, scoring, channels):
    """(values, scores) for every band and pair: as they are scored, and on the link alone."""
    table = Measures(channels, NORMED_BANDS, [measure])
    zmap = select_norm(scoring, channels, KIND).zmap_for(table.scores.ids)
    links = table.links(np.outer(values, np.ones(len(table.scores))))
    return zmap(links), ZMap(zmap.centre, zmap.gain, zmap.coefficients)(links)


def test_a_phase_of_zero_is_not_extreme_in_linked_ears_where_lags_are_small():
    scored, on_link = z_scores("phase", [0], Scoring(21, "closed"), SITES)
    assert on_link.min() < -4.5 and scored.min() > -3.2


@pytest.mark.parametrize("measure", ["phase", "coherence"])
def test_an_earlier_table_keeps_its_usual_scores_and_loses_its_false_extremes(measure):
    # Its channels are independent, so both measures come near zero by chance alone.
    values = np.linspace(0, 180 if measure == "phase" else 0.2, 200)
    scored, on_link = z_scores(measure, values, Scoring(30, "closed", norms=VERSION_2), ("C3", "C4"))
    usual = np.abs(on_link) <= 2
    np.testing.assert_allclose(scored[usual], on_link[usual])
    assert on_link[0].min() < -3.5 and scored[0].min() > -3
    assert (np.diff(scored, axis=0) > 0).all()


def test_no_coherence_is_still_extreme_where_everyone_has_much():
    table = Measures(("C3", "C4"), NORMED_BANDS[:1], ["coherence"])
    people = table.links(np.random.default_rng(0).normal(0.7, 0.05, (1000, 1)))
    line = ZMap(people.mean(axis=0), 1 / people.std(axis=0), ZMap.identity(1).coefficients)
    assert with_tails(line, table.scores.ids)(table.links(np.zeros(1))) < -4
