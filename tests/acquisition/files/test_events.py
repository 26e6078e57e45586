import math

import pytest

from zserver.acquisition.files.bids import read_events
from zserver.acquisition.files.events import Event, both_conditions, stretches
from zserver.errors import ZServerError


def events(text):
    """From "ONSET[+DURATION] NAME, ...", where C and O are the two cues."""
    found = []
    for item in text.split(", "):
        times, name = item.split(" ", 1)
        onset, _, duration = times.partition("+")
        name = {"C": "Eyes Closed", "O": "eyes_open"}.get(name, name)
        found.append(Event(float(onset), float(duration or 0), (name,)))
    return found


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0+30 C, 5 anything, 40+30 O", [(0, 30)]),
        ("0+50 C, 40 O", [(0, 40)]),
        ("0+0.002 C, 40 O, 60 C", [(0, 40), (60, math.inf)]),
        ("0+2 C, 2+2 C, 4+2 C, 9 O", [(0, 6)]),
        ("0 C, 2 C, 4 C, 6 S 1, 9 O", [(0, 6)]),
        ("0 C, 10 blink, 20 Response/R 1, 40 break cnt", [(0, 40)]),
        ("0 C, 10 S 99, 40 O", [(0, 40)]),
        ("0 C, 10 S 99", [(0, 10)]),
        ("0 C, 10 S 1, 11 S 2, 12 S 1, 40 O", [(0, 10)]),
        ("0 C, 10 arithmetic, 40 O", [(0, 10)]),
        ("0 C, 30 eyes closed end, 40 O", [(0, 30)]),
        ("0 C, 40 O, 60 C, 70 door, 100 O", [(0, 40), (60, 100)]),
        ("0 C, 40 O, 60 C, 100 S 7, 300 O", [(0, 40), (60, 100)]),
        ("0 C, 10+99 boundary, 40 O", [(0, 10), (10, 40)]),
        ("0 C, 10 boundary", [(0, 10)]),
        ("0+40 C, 10+5 BAD_muscle, 12 boundary", [(0, 10), (15, 40)]),
        ("-5+30 C", [(0, 25)]),
    ],
)
def test_where_a_stretch_ends(text, expected):
    assert list(stretches(events(text), ["eyes closed"])) == expected


def test_codes_need_no_words():
    marked = events("0 Stimulus/S  1, 30 Stimulus/S  2, 60 Stimulus/S  1, 70 Stimulus/S  9, 90 Stimulus/S  2")
    assert stretches(marked, ["s1"], ["S 2"]) == ((0, 30), (60, 90))
    assert stretches(marked, ["s1"]) == ((0, 30), (60, 70))


def test_a_short_test_of_the_eyes_is_not_a_second_condition():
    assert both_conditions(events("0 O, 30 C")) == ("Eyes Closed", "eyes_open")
    assert both_conditions(events("0 O, 5 C")) is None
    assert both_conditions(events("0 C, 180 O"), end_s=183) is None


@pytest.mark.parametrize(
    ("unit", "row"), [("ms", "1500\t20000"), ("samples", "750\t10000"), ("n/a", "1,5\t20")]
)
def test_times_are_in_the_unit_that_the_inherited_sidecar_gives(tmp_path, unit, row):
    folder = tmp_path / "sub-1" / "eeg"
    folder.mkdir(parents=True)
    (tmp_path / "task-a_events.json").write_text(f'{{"onset": {{"Units": "{unit}"}}}}')
    (tmp_path / "task-a_eeg.json").write_text('{"SamplingFrequency": 500}')
    table = f"onset\tduration\ttrial_type\tvalue\tsample\n{row}\tn/a\trest: EC\t7\nn/a\tn/a\tlost\t1\t0"
    (folder / "sub-1_task-a_events.tsv").write_text(table)
    assert read_events(folder / "sub-1_task-a_eeg.edf") == [Event(1.5, 20, ("rest: EC",))]
    (tmp_path / "task-a_events.json").write_text('{"onset": {"Units": "beats"}}')
    with pytest.raises(ZServerError, match="beats"):
        read_events(folder / "sub-1_task-a_eeg.edf")


def test_the_healthy_brain_network_s_events(data):
    if not (tables := sorted((data / "open-sets" / "ds005505").glob("sub-*/eeg/*_events.tsv"))):
        pytest.skip("the sidecars of ds005505 are absent")
    for table in tables:
        marked = read_events(table.with_name(table.name.replace("events.tsv", "eeg.set")))
        for name, expected in (("instructed_toOpenEyes", [20] * 5 + [4.5]), ("30", [40] * 5)):
            assert [end - start for start, end in stretches(marked, [name])] == pytest.approx(
                expected, abs=0.1
            )
