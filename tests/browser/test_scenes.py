"""Each mode of the real display, picture by picture: how soon it answers, and that it cannot flash."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.flashes import flashing_areas
from tests.browser.looking import pixels
from tests.browser.staged import PICTURES_PER_S, StagedDisplay, flicker

DRAWN = ["calm", "flight", "race", "garden", "plain"]
#: The slowest swings furthest, and the fastest is all that a screen can show. 0 is full speed throughout.
FLICKERS_HZ = [3.75, 5, 7.5, 15, 30, 0]

# In place of a shared tab: white, then stripes, which blurring would make flicker, then saturated red.
HARSH_VIDEO = """() => (navigator.mediaDevices.getDisplayMedia = async () => {
  const canvas = Object.assign(document.createElement("canvas"), {width: 160, height: 120});
  const pen = canvas.getContext("2d");
  setInterval(() => {
    Object.assign(pen, {fillStyle: "#f00"}).fillRect(0, 0, 160, 120);
    Object.assign(pen, {fillStyle: "#fff"}).fillRect(0, 0, 110, 120);
    for (let x = 55; x < 110; x += 8) Object.assign(pen, {fillStyle: "#000"}).fillRect(x, 0, 4, 120);
  }, 200);
  return canvas.captureStream();
})"""


@pytest.fixture
def display(page):
    return StagedDisplay(page, 160, 120)


@pytest.mark.parametrize(
    ("hz", "colours", "side", "fails"),
    [
        (4, ("000", "fff"), 30, (True, False)),
        (3, ("000", "fff"), 30, (False, False)),
        (10, ("000", "fff"), 4, (False, False)),
        (10, ("000", "555"), 30, (False, False)),
        (10, ("eee", "fff"), 30, (False, False)),
        (10, ("f00", "777"), 30, (False, True)),
    ],
)
def test_the_flash_meter_knows_the_guidelines_limits(hz, colours, side, fails):
    pictures = np.zeros((90, 30, 40, 3), np.uint8)
    shades = np.uint8([[17 * int(digit, 16) for digit in colour] for colour in colours])
    pictures[:, :side, :side] = shades[np.int8(flicker(hz, 1.5))][:, None, None]
    assert tuple(share > 0.25 for share in flashing_areas(pictures, 60)) == fails


@pytest.mark.parametrize("mode", DRAWN)
def test_no_mode_flashes_under_the_worst_feedback(display, mode):
    for played, hz in enumerate(FLICKERS_HZ):
        display.show(mode, played=played)
        # The trace of the last minute must fill first.
        display.run(flicker(2, 60) if mode == "plain" and not played else [])
        assert max(flashing_areas(display.film(flicker(hz, 1.5)), PICTURES_PER_S)) < 0.25, hz


@pytest.mark.parametrize("hz", [3.75, 15])
def test_a_video_does_not_flash_and_is_bright_only_while_rewarded(display, page, hz):
    display.show("media")
    page.evaluate(HARSH_VIDEO)
    page.get_by_role("button", name="Share a tab").first.press("Enter")
    expect(page.locator(".prompt")).to_be_hidden()
    page.add_style_tag(content="#stage > * { animation: none } #controls, #message { display: none }")
    display.run([True] * 30)
    bright = pixels(page)
    # Half bright to begin with, so that it can swing both ways.
    display.run([False] * 10)
    pictures = []
    for pair in np.reshape(flicker(hz, 1.2), (-1, 2)).tolist():
        display.run(pair)
        pictures.append(np.uint8(255 * pixels(page)))
    assert max(flashing_areas(np.array(pictures), PICTURES_PER_S // 2)) < 0.25
    display.run([False] * 30)
    assert bright[60, 20].min() > 0.98 and pixels(page)[60, 20].max() < 0.3


@pytest.mark.parametrize("mode", DRAWN)
def test_a_mode_shows_a_reward_within_50_ms(watched, mode):
    def film(states):
        display = StagedDisplay(watched.context.new_page(), 320, 240)
        display.show(mode)
        return display.film([False] * 10 + states)[10:].astype(int)

    # Three pictures are 50 ms, and a fourth adds little but the car's further travel.
    never, within, after = (film([False] * (4 - n) + [True] * n)[-1] for n in (0, 3, 4))
    answered, whole = (np.abs(picture - never).mean() for picture in (within, after))
    assert answered > max(0.3, 0.75 * whole)


@pytest.mark.parametrize("mode", DRAWN)
def test_under_reduced_motion_nothing_moves_but_the_reward_shows(display, page, mode):
    page.emulate_media(reduced_motion="reduce")
    display.show(mode, earned_s=36.1, rival_s=[50] * 6)
    pictures = display.film([False] * 40 + [True] * 40).astype(int)
    # The race's small map of the course still creeps, by less than a pixel.
    assert np.abs(pictures[20] - pictures[39]).max() < 40 > np.abs(pictures[60] - pictures[79]).max()
    assert np.abs(pictures[39] - pictures[79]).max() > 60


@pytest.mark.parametrize(
    ("mode", "score", "remark"),
    [
        ("flight", "20 rings", "There were 40 in all."),
        ("race", "380 metres", "You beat the ghost by 80 metres!"),
        ("garden", "12 flowers", "New in your garden: a pond!"),
    ],
)
def test_a_round_ends_with_its_score_and_the_personal_best(page, mode, score, remark):
    display = StagedDisplay(page, 640, 480)
    results, game = page.get_by_role("region", name="Results"), {"course_s": 120, "rival_s": [30] * 6}
    display.show(mode, **game)
    expect(results).to_be_hidden()
    expect(page.get_by_role("button", name="Calm")).to_be_hidden()
    for best, verdict in ((10, "A new personal best!"), (90, "Your best is")):
        display.show(mode, "rest", best={"earned_s": best, "rings": best}, elapsed_s=60, round_s=60, **game)
        expect(results).to_contain_text(score + verdict)
        expect(results).to_contain_text(remark)
    expect(page.get_by_role("button", name="Calm")).to_be_visible()


def test_a_round_that_is_cut_short_does_not_earn_its_stars(page):
    StagedDisplay(page, 640, 480).show("race", "rest", elapsed_s=2, earned_s=2)
    expect(page.get_by_role("img", name="0 of 3 stars")).to_be_visible()


def test_without_a_rest_the_last_rounds_result_shows_as_the_next_begins(page):
    display = StagedDisplay(page, 640, 480)
    display.show("flight", best={"earned_s": 9, "rings": 9})
    earlier = [{"earned_s": 38, "rings": 21}]
    display.show("flight", round_number=2, elapsed_s=0, rings=0, earlier=earlier, best=earlier[0], played=1)
    expect(page.locator("#goal")).to_have_text("Last round: 21 rings. A new best!")
    display.run([False] * 7 * PICTURES_PER_S)
    expect(page.locator("#goal")).to_contain_text("Fly high")
