"""The display's sounds, rendered by the browser and measured here."""

import numpy as np
import pytest

RATE = 16_000
# Frames come every 50 ms until 2 s, rewarded from 0.5 to 1 s and again from 1.5 s.
RENDER = """async ({Sound}, [name, seed, tones]) => {
  const context = new OfflineAudioContext(1, 3.5 * 16000, 16000);
  const sound = new Sound(context);
  for (let frame = 1; frame < 40; frame++) {
    context.suspend(frame / 20).then(() => {
      const on = Math.floor(frame / 10) % 2 === 1;
      sound.play(name, {on, level: 1, alpha: on && tones[0], theta: on && tones[1]}, seed);
      context.resume();
    });
  }
  return (await context.startRendering()).getChannelData(0).join();
}"""


@pytest.fixture
def render(run):
    def samples(name, seed=0, tones=(True, True)):
        return np.array(run("display/sound/sound.js", RENDER, [name, seed, tones]).split(","), float)

    return samples


def loudness(sound, start_s, stop_s):
    return sound[int(RATE * start_s) : int(RATE * stop_s)].std()


def test_each_sound_follows_the_reward_within_50_ms_and_dies_with_the_frames(render):
    for name in ("chord", "ocean", "rain", "chimes", "alpha-theta", "flight", "race", "garden"):
        sound = render(name)
        assert min(loudness(sound, 0.53, 0.55), loudness(sound, 1.53, 1.55)) > 0.02, name
        assert loudness(sound, 1.04, 1.06) < 0.1 * loudness(sound, 0.9, 1), name
        assert max(loudness(sound, *span) for span in ((0, 0.49), (1.3, 1.49), (2.8, 3.5))) < 1e-3, name
        assert np.abs(sound).max() < 0.7, name
    assert not render("off").any()
    assert not np.allclose(render("flight", 1), render("flight", 2), atol=0.05)


def test_the_chord_does_not_click(render):
    sound = render("chord")
    assert min(loudness(sound, 0.6, 1), loudness(sound, 1.6, 2.4)) > 0.05
    # A click spreads over the whole spectrum, and the chord ends at 554 Hz.
    power = np.abs(np.fft.rfft(sound)) ** 2
    assert power[np.fft.rfftfreq(len(sound), 1 / RATE) > 2000].sum() < 1e-7 * power.sum()


@pytest.mark.parametrize(("tones", "hz"), [((True, False), 587), ((False, True), 196)])
def test_alpha_has_the_high_tone_and_theta_the_low(render, tones, hz):
    second = render("alpha-theta", tones=tones)[RATE * 3 // 2 : RATE * 5 // 2]
    assert np.abs(np.fft.rfft(second)).argmax() == hz


def test_each_tone_follows_its_own_rule_unless_an_inhibit_blocks(run):
    bars = [
        {"band": band, "direction": way}
        for band, way in (("theta", "up"), ("alpha", "up"), ("delta", "down"))
    ]

    def tones(*met, on=False):
        reward = {"on": on, "rules": [{"met": bool(one)} for one in met]}
        return run("display/sound/tones.js", "(m, given) => m.tonesOf(...given)", [reward, bars])

    assert tones(1, 0, 1) == {"alpha": False, "theta": True}
    assert tones(0, 1, 1) == {"alpha": True, "theta": False}
    assert tones(1, 1, 0) == tones() == {"alpha": False, "theta": False}
    # A blinded session has no rules' states.
    assert tones(on=True) == {"alpha": True, "theta": True}
