"""BIDS folders as they are published."""

import json

import edfio
import numpy as np
import pytest

from benchmarks.lifespan import simulated_eeg, write_edf
from zserver.acquisition.files import open_recording
from zserver.acquisition.mastoids import MASTOIDS
from zserver.analysis.comparison.batch import Method, list_entries, run_batch
from zserver.analysis.norm_kinds import kind_named
from zserver.errors import ZServerError
from zserver.norms.cohort import CohortOptions, read_cohort
from zserver.norms.gather import BuildOptions, gather
from zserver.norms.measuring import Task, measure, measure_all, open_member
from zserver.settings import InputOptions
from zserver.signal_path import SignalPath
from zserver.sites import SITES

BOTH = {"rest:CUE: close eyes": "closed", "rest:20": "open"}
#: Onset, name, code, and the ln power until the next.
BLOCKS = [
    (0, "start", 9, 3), (4, "cue: open eyes", 20, 1), (24, "cue: close eyes", 30, 2),
    (44, "cue: open eyes", 20, 1), (64, "cue: close eyes", 30, 2), (84, "break cnt", 8, 3),
]  # fmt: skip


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text if isinstance(text, str) else json.dumps(text), encoding="utf-8")


def table(path, *rows):
    write(path, "\n".join(row.replace(";", "\t") for row in rows))


def people(root, *rows):
    """With empty recordings, which reading a cohort does not open."""
    table(root / "participants.tsv", *rows)
    for row in rows[1:]:
        person = row.split(";")[0]
        write(root / person / "eeg" / f"{person}_task-rest_eeg.edf", "")
    return root


def read(root, *where):
    return read_cohort(root, CohortOptions({"rest": "closed"}, where))


def task(member, kind, filter="butterworth", montages=("linked-ears",)):
    return Task(member, kind_named(kind), filter, montages, InputOptions(), None)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two people against FCz, whose events are in events.tsv and in annotations."""
    root = people(tmp_path_factory.mktemp("events"), "participant_id;age", "sub-1;9", "sub-2;10")
    write(root / "task-rest_eeg.json", {"EEGReference": "placed on FCz"})
    labels, ends = ("C3", "C4", "Oz", "TP9", "TP10"), [*(block[0] for block in BLOCKS[1:]), 90]
    parts = [simulated_eeg(b[3], 5, end - b[0], b[0]) for b, end in zip(BLOCKS, ends, strict=True)]
    for part in parts:
        # Alpha that passes the artifact gate, in the seconds in which the eyes still move.
        part[:256, 0] += 12 * np.sin(2 * np.pi * 10 * np.arange(256) / 128)
    first = write_edf(root / "sub-1/eeg/sub-1_task-rest_eeg.edf", np.concatenate(parts), labels)
    rows = (f"{onset};n/a;{name};{code}" for onset, name, code, _ in BLOCKS)
    table(root / "sub-1/eeg/sub-1_task-rest_events.tsv", "onset;duration;value;event_code", *rows)
    second = edfio.read_edf(first)
    second.set_annotations([edfio.EdfAnnotation(b[0], None, "20" if b[2] == 20 else b[1]) for b in BLOCKS])
    second.write(root / "sub-2/eeg/sub-2_task-rest_eeg.edf")
    return root


def test_each_condition_takes_its_own_samples_with_a_gap_at_each_join(folder):
    members = read_cohort(folder, CohortOptions(BOTH))
    assert [m.spans for m in members] == [((24, 44), (64, 84))] * 2 + [((4, 24), (44, 64))] * 2
    assert len({member.name for member in members}) == len({*members}) == 4
    whole = open_recording(members[0].path).read()
    recording = open_member(members[0], InputOptions())
    assert np.array_equal(recording.read(), whole[np.r_[26 * 128 : 44 * 128, 66 * 128 : 84 * 128]])
    assert [chunk.after_gap for chunk in recording.chunks(seconds=99)] == [False, True]


def test_no_kind_sees_the_seconds_after_a_cue_or_the_other_condition(folder):
    closed, _, opened, _ = read_cohort(folder, CohortOptions(BOTH, mastoids=True))
    levels = []
    for member in (closed, opened):
        fft, live = measure_all([task(member, "fft"), task(member, "instantaneous")])
        assert fft.notes == live.notes == (MASTOIDS,)
        for summary in (fft.summaries["linked-ears"], live.summaries["linked-ears"]):
            c3, c4 = (summary.quantiles[-1, summary.ids.index(f"abs_power/alpha/{s}")] for s in ("C3", "C4"))
            assert c3 == pytest.approx(c4, abs=0.5)
        summary = fft.summaries["linked-ears"]
        levels.append(summary.quantiles[0, summary.ids.index("abs_power/beta/C4")])
    assert levels[0] - levels[1] == pytest.approx(1, abs=0.2)


def test_holding_the_sites_in_memory_changes_nothing(folder):
    member = read_cohort(folder, CohortOptions(BOTH, mastoids=True))[0]
    links = kind_named("fft").links(open_member(member, InputOptions()), SignalPath("linked-ears"))
    held = measure(task(member, "fft")).summaries["linked-ears"]
    np.testing.assert_allclose(held.quantiles, links.rows, rtol=1e-5)


def test_mastoids_are_offered_and_not_taken_unasked(folder):
    measured = measure(task(read_cohort(folder, CohortOptions(BOTH))[0], "fft"))
    assert "`mastoids`" in measured.unserved["linked-ears"] and not measured.notes


def test_a_poor_mastoid_loses_only_linked_ears(tmp_path):
    samples_uv = simulated_eeg(1, 21, 26, 0)
    samples_uv[:, -1] *= 200
    write_edf(
        people(tmp_path, "participant_id;age", "sub-1;9") / "sub-1/eeg/sub-1_task-rest_eeg.edf",
        samples_uv,
        (*SITES, "TP9", "TP10"),
    )
    (member,) = read_cohort(tmp_path, CohortOptions({"rest": "closed"}, reference="FCz", mastoids=True))
    measured = measure(task(member, "fft", montages=("linked-ears", "average")))
    assert list(measured.summaries) == ["average"] and "mastoids" in measured.unserved["linked-ears"]


def test_an_unknown_event_is_refused_with_those_that_exist(folder):
    with pytest.raises(ZServerError, match=r"'shut'\. The events are: 'start', '9', 'cue: open eyes'"):
        read_cohort(folder, CohortOptions({"rest:shut": "closed"}))


def test_a_plain_task_never_mixes_the_conditions(folder, tmp_path):
    with pytest.raises(ZServerError, match=r"mark both .* 'cue: close eyes'"):
        read(folder, "age=9")
    marked = edfio.read_edf(folder / "sub-1/eeg/sub-1_task-rest_eeg.edf")
    marked.set_annotations([edfio.EdfAnnotation(0, None, "EO"), edfio.EdfAnnotation(40, None, "EC")])
    (member,) = read(people(tmp_path, "participant_id;age", "sub-1;9"))
    marked.write(member.path)
    assert "mark both" in measure(task(member, "fft"))


def test_one_damaged_sidecar_loses_one_recording(tmp_path):
    people(tmp_path, "participant_id;age", "sub-1;9", "sub-2;9", "sub-3;9")
    for person, row in enumerate(["0;30;EC", "NaN;30;EC", "0;30;EO"], 1):
        table(tmp_path / f"sub-{person}/eeg/sub-{person}_task-rest_events.tsv", "onset;duration;type", row)
    good, damaged, lacking = read_cohort(tmp_path, CohortOptions({"rest:ec": "closed"}))
    assert not good.fault and "'NaN' is not a number" in damaged.fault
    assert measure(task(lacking, "fft")) == "No stretch begins with the event 'ec'."


@pytest.mark.parametrize(
    ("column", "about", "cell", "years"),
    [
        ("age", {"Units": "month"}, "126", 10.5),
        ("Age", {"units": "Months"}, "72-96", 7),
        ("age", {"Units": "wks"}, "522", 10),
        ("age", {"Units": "days"}, "3652.5", 10),
        ("age", {"Description": "Age in months at the visit"}, "84", 7),
        ("age", {"Units": "years old"}, "89+", 89),
        ("age_months", {}, "84", 7),
        ("age", {}, "18 months", 1.5),
        ("age", {"Units": "month"}, "n/a", None),
    ],
)
def test_ages_become_years(tmp_path, column, about, cell, years):
    write(tmp_path / "participants.json", {column: about})
    (member,) = read(people(tmp_path, f"participant_id;{column}", f"sub-1;{cell}"))
    assert member.age == pytest.approx(years, abs=0.01)


def test_an_unknown_unit_of_age_is_refused(tmp_path):
    write(tmp_path / "participants.json", {"age": {"Units": "moons"}})
    with pytest.raises(ZServerError, match="'moons'"):
        read(people(tmp_path, "participant_id;age", "sub-1;9"))


def test_each_session_has_its_own_age(tmp_path):
    table(tmp_path / "participants.tsv", "participant_id;age", "1;20")
    table(tmp_path / "sub-1/sub-1_sessions.tsv", "session_id;age", "ses-a;n/a", "ses-b;300")
    write(tmp_path / "sessions.json", {"age": {"Units": "months"}})
    for session in "abc":
        write(tmp_path / f"sub-1/ses-{session}/eeg/sub-1_ses-{session}_task-rest_eeg.edf", "")
    assert [member.age for member in read(tmp_path)] == [20, 25, 20]
    assert [member.path.parts[-3] for member in read(tmp_path, "age>21")] == ["ses-b"]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("age>=18", "bc"),
        ("age > 9,AGE<=18", "b"),
        ("age=18.0", "b"),
        ("p<0.5", "a"),
        ("p!=0.5", "a"),
        ("p>-1", "ab"),
        ("p=n/a", "c"),
        ("group=Control", "ac"),
        ("group!=control", "b"),
    ],
)
def test_where_compares_numbers_as_numbers(tmp_path, where, kept):
    rows = ["sub-a;9;-0.6;control", "sub-b;18;0.50;adhd", "sub-c;100+;n/a;control"]
    members = read(people(tmp_path, "participant_id;age;p;group", *rows), *where.split(","))
    assert "".join(member.person[-1] for member in members) == kept


@pytest.mark.parametrize(
    ("where", "message"),
    [("age", "quotes"), ("age>old", "needs a number"), ("iq>1", "use one of: age"), ("age>9", "are: 9")],
)
def test_a_bad_condition_is_explained(tmp_path, where, message):
    with pytest.raises(ZServerError, match=message):
        read(people(tmp_path, "participant_id;age", "sub-1;9"), where)


def test_a_batch_takes_the_same_stretches(folder, tmp_path):
    entries = list_entries(folder, Method(mastoids=True), ["age<10"], BOTH)
    group = run_batch("both", entries, tmp_path, jobs=1).group
    assert group.people == ("sub-1", "sub-1") and any(MASTOIDS in text for text in group.warnings)
    assert sorted(path.stem.rpartition("_")[2] for path in tmp_path.iterdir()) == ["eyes-closed", "eyes-open"]
    assert [entry.eyes for entry in list_entries(folder, Method(), tasks=BOTH, eyes="open")] == ["open"] * 2


def test_the_published_example_gives_both_conditions_without_o1(data, tmp_path):
    tasks = {"rest:eyes closed": "closed", "rest:eyes opened": "open"}
    members = read_cohort(data / "inputs" / "bids-two-conditions", CohortOptions(tasks))
    gathered = gather(members, BuildOptions(montages=("linked-ears",), cache=tmp_path, jobs=1))
    assert [pool.eyes for pool in gathered.pools] == ["closed", "open"]
    for pool in gathered.pools:
        assert [sample.age for sample in pool.samples] == [6, 7, 8]
        assert set(SITES) - set(pool.channels) == {"O1"}
