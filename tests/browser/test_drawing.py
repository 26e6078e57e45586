"""The pages' own arithmetic, run in the browser against independent answers."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from scipy.signal import lfilter, welch

from zserver.scores import surface_scores
from zserver.sessions.scoreboard import Scoreboard
from zserver.sites import SITES


@pytest.mark.parametrize("peak_hz", [8.3, 10.0, 11.6, None])
def test_the_spectrum_is_welchs_and_its_alpha_peak_is_found(run, peak_hz):
    time_s = np.arange(30 * 128) / 128
    eeg = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 3, len(time_s)))
    eeg += 8 * np.sin(2 * np.pi * peak_hz * time_s) if peak_hz else 0
    both = "(m, x) => ((power) => [power, m.peakAlpha(power)])(m.meanPower(x.map(m.epochPower)))"
    power, found_hz = run("lib/spectrum.js", both, eeg.reshape(-1, 256).tolist())
    expected = 2 * welch(eeg, 128, nperseg=256, noverlap=0, detrend=False, scaling="spectrum")[1]
    np.testing.assert_allclose(power[1:], expected[1:91], rtol=1e-9)
    assert found_hz == (peak_hz and pytest.approx(peak_hz, abs=0.11))


def test_the_spline_is_perrins_and_leaves_out_a_withheld_site(run):
    rng = np.random.default_rng(1)
    vectors = rng.normal(size=(30, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    sites, values = vectors[:12], rng.normal(size=12)
    values[4] = np.nan
    found = run(
        "draw/spline.js",
        """({fit, kernel}, [sites, values, places]) => {
          const {weights, offset} = fit(sites.map((a) => sites.map((b) => kernel(a, b))), values);
          return places.map((p) => sites.reduce((sum, s, i) => sum + weights[i] * kernel(p, s), offset));
        }""",
        [sites.tolist(), values.tolist(), vectors.tolist()],
    )
    known = np.isfinite(values)
    n = np.arange(1, 21)
    g = legval(vectors @ sites[known].T, [0, *((2 * n + 1) / (n * (n + 1)) ** 3)])
    design = np.c_[g, np.ones(30)]
    weights = np.linalg.solve(np.r_[design[:12][known], [[1] * 11 + [0]]], [*values[known], 0])
    np.testing.assert_allclose(found, design @ weights, atol=1e-6)
    np.testing.assert_allclose(np.array(found)[:12][known], values[known], atol=1e-6)


def test_a_map_leaves_unmeasured_scalp_blank(run):
    opacity = run(
        "draw/scalp.js",
        """({ScalpMap}) => {
          const map = new ScalpMap("map", ["Fp1", "C3", "O2"]);
          map.draw([NaN, 2, -2]);
          const size = map.image.width;
          const at = (x, y) => map.context.getImageData(x * size, y * size, 1, 1).data[3];
          return {Fp1: at(0.37, 0.1), C3: at(0.3, 0.5), O2: at(0.63, 0.9), T4: at(0.92, 0.5)};
        }""",
    )
    assert opacity == {"Fp1": 0, "C3": 255, "O2": 255, "T4": 0}


@pytest.mark.parametrize("sites", [SITES, SITES[1:], ("C3", "P4"), ("Cz",)], ids=len)
def test_the_editor_selects_exactly_the_scores_within_the_chosen_sites_and_bands(run, sites):
    bands, measures = ["theta", "beta", "alpha1"], ["abs_power", "ratio", "coherence"]
    choice = {"sites": list(sites), "bands": bands, "measures": measures}
    patterns = run(
        "console/selector.js", "({patternsFor}, [c, all]) => patternsFor(c, all)", [choice, list(SITES)]
    )
    scores = surface_scores(SITES)
    assert set(scores.select(patterns).ids) == {
        score.id
        for score in scores.scores
        if score.measure in measures
        and set(score.places) <= set(sites)
        and set(score.band.split(":")) <= set(bands)
    }


def test_movement_follows_within_50_ms_and_brightness_does_not_jump_after_a_stall(run):
    steps = """({Shown}, steps_s) => {
      const shown = new Shown();
      return steps_s.map((step_s) => shown.step({on: true, level: 1}, step_s));
    }"""
    *_, at_50_ms, after_stall = run("display/feedback.js", steps, [1 / 60] * 3 + [30])
    assert min(at_50_ms["on"], at_50_ms["level"]) > 0.9
    assert 0.1 < at_50_ms["glow"] < after_stall["glow"] < 0.5


def test_the_score_between_two_status_messages_is_the_servers(run):
    on = np.random.default_rng(0).random(1500) < 0.5
    board = Scoreboard([], 10, False)
    # The round begins at sample 100. A status may come before or after the frames that it counts.
    messages = [{"sample": 100 + i, "reward": {"on": bool(one)}} for i, one in enumerate(on)]
    for place, counted in ((900, 950), (500, 380), (3, 0)):
        messages.insert(place, board.describe([on[:counted]], 100 + counted))
    # Before it, a server was stopped at a later sample.
    messages = [
        board.describe([], 5000),
        {"sample": 5000, "reward": {"on": True}},
        messages.pop(3),
        *messages,
    ]
    game = run(
        "display/play.js",
        """({Play}, messages) => {
          const play = new Play();
          for (const message of messages) message.reward ? play.add(message) : play.tell(message);
          return play.game;
        }""",
        messages,
    )
    assert (game["earned_s"], game["rings"]) == (on[:1280].sum() / 128, on[191:1280:192].sum())


@pytest.mark.parametrize(
    ("valid", "age_s", "session", "words"),
    [
        (True, 0.1, {"phase": "round"}, "None"),
        (False, 0.1, None, "not clear"),
        (True, 0.6, None, "Waiting for the EEG"),
        (True, 0.1, {"phase": "rest"}, "Rest"),
        (True, 0.1, {"phase": "round", "paused": True}, "Paused"),
    ],
)
def test_only_a_fresh_clean_frame_in_a_round_gives_feedback(run, valid, age_s, session, words):
    status = {"state": "scoring", "session": session, "display": {}}
    link = {"connected": True, "status": status, "frame": {"valid": valid}}
    assert words in str(run("display/feedback.js", "(m, given) => m.neutralReason(...given)", [link, age_s]))


@pytest.mark.parametrize(
    ("unclear_s", "fault", "words"), [(3, False, "None"), (5, False, "keep still"), (0.1, True, "equipment")]
)
def test_only_a_long_artifact_or_a_fault_gets_a_message(run, unclear_s, fault, words):
    link = {
        "connected": True,
        "status": {"state": "scoring", "signal_fault": fault, "display": {}},
        "frame": {"valid": False},
    }
    given = [link, 0.1, unclear_s]
    assert words in str(run("display/feedback.js", "(m, given) => m.neutralReason(...given)", given))
