"""What is known of boards without starting one. tests/live_loop/test_boards.py runs their drivers."""

import json
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from zserver import InputOptions, ZServerError
from zserver.acquisition.boards import catalogue, impedance, ports
from zserver.acquisition.boards.catalogue import BOARDS, board_named
from zserver.acquisition.boards.choice import BoardChoice, choose_board, remember_board, remembered_boards
from zserver.acquisition.boards.clock import FIRST_ROWS, BoardClock
from zserver.acquisition.boards.driver import Samples
from zserver.acquisition.boards.library import board_shim
from zserver.acquisition.boards.reader import BoardReader
from zserver.acquisition.labels import parse_label
from zserver.acquisition.timeline import Timeline
from zserver.bands import MAX_RATE_HZ, MIN_RATE_HZ

CYTON = BOARDS["cyton"]


def test_every_board_is_as_brainflow_describes_it():
    shim = board_shim()
    for board in BOARDS.values():
        described = shim.BoardShim.get_board_descr(shim.BoardIds[board.brainflow_name])
        assert board.channel_count == len(described["eeg_channels"]), board.name
        assert MIN_RATE_HZ <= described["sampling_rate"] <= MAX_RATE_HZ
        assert {"package_num_channel", "timestamp_channel"} <= set(described)
        for ours, theirs in zip(
            board.built_in_sites, described.get("eeg_names", "").split(","), strict=False
        ):
            assert ours in (theirs, "-"), board.name
        if board.impedance and board.impedance.kohm_per_unit:
            assert described["resistance_channels"]
    assert len({board.title for board in BOARDS.values()}) == len(BOARDS)


def test_a_board_is_found_in_any_spelling_and_a_wrong_name_gets_the_near_ones():
    for spelling in ("cyton-daisy", "CYTON_DAISY_BOARD", " Cyton Daisy", "cytondaisy"):
        assert board_named(spelling).name == "cyton-daisy"
    with pytest.raises(ZServerError, match="use one of: muse-2, muse-s,"):
        board_named("muse")
    with pytest.raises(ZServerError, match="board_file"):
        board_named("playback")
    with pytest.raises(ZServerError, match="use one of"):
        board_named("streaming")


def test_loose_leads_get_no_site_until_the_user_names_them():
    assert BoardChoice(CYTON).layout.channels == tuple(f"Ch{number}" for number in range(1, 9))
    muse = BoardChoice(BOARDS["muse-2"])
    assert muse.is_wired and list(muse.leads.values()) == [
        parse_label(s).name for s in muse.board.built_in_sites
    ]
    assert BoardChoice(BOARDS["synthetic"]).layout.channels == ("Fz", "C3", "Cz", "C4", "Pz")


@pytest.mark.parametrize(
    ("name", "fields", "words"),
    [
        ("cyton", {"options": InputOptions(("C3", "C4"))}, "2 names .* for 8 columns"),
        ("cyton-wifi", {}, "IP address"),
        ("freeeeg32", {}, "Give the `serial_port`"),
        ("muse-2", {"serial_port": "COM3"}, "has no serial port"),
    ],
)
def test_a_choice_that_cannot_work_is_refused_at_once(name, fields, words):
    with pytest.raises(ZServerError, match=words):
        BoardChoice(BOARDS[name], **fields)


def test_an_address_and_a_name_go_to_brainflows_own_fields():
    def settings(identity):
        return BoardChoice(BOARDS["muse-s"], board_id=identity).brainflow_settings(None)

    assert settings("00:55:DA:B7:01:2c")["mac_address"] == "00:55:DA:B7:01:2c"
    assert settings("MuseS-012C")["serial_number"] == "MuseS-012C"


def test_the_answers_are_remembered_until_they_are_given_anew(tmp_path):
    given = {"channels": ["O1", "-", "C4", *"-----"], "reference": "A1", "serial_port": "COM7", "unit": "mV"}
    remember_board(tmp_path, choose_board(tmp_path, CYTON, given))
    again = choose_board(tmp_path, CYTON, {})
    assert (again.wiring_words, again.serial_port, again.options.unit) == (
        "1 O1, 3 C4, against A1",
        "COM7",
        None,
    )
    changed = choose_board(tmp_path, CYTON, {"serial_port": None, "reference": "linked-ears"})
    assert (changed.wiring_words, changed.serial_port) == ("1 O1, 3 C4, against linked ears", None)
    assert not choose_board(tmp_path, BOARDS["cyton-daisy"], {}).is_wired

    (tmp_path / "old.csv").touch()
    playback = choose_board(tmp_path, CYTON, {"board_file": tmp_path / "old.csv"})
    remember_board(tmp_path, playback)
    assert not playback.is_wired and remembered_boards(tmp_path) == [again]


VERSION_1 = (
    """{"version": 1, "serial_port": "COM3", "board_id": null, "channels": ["openbci8"], "reference": "A1"}"""
)


def test_version_1_opens_and_a_damaged_answer_is_asked_again(tmp_path):
    path = tmp_path / "boards" / "cyton.json"
    path.parent.mkdir()
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_text(VERSION_1, encoding=encoding)
        assert remembered_boards(tmp_path) == [
            BoardChoice(CYTON, InputOptions(("openbci8",), reference="A1"), "COM3")
        ]
    fields = json.loads(VERSION_1)
    changes = {"version": 2}, {"channels": ["C3"]}, {"channels": 5}, {"serial_port": 3}
    for damaged in ("", VERSION_1[:30], "[]", "\x00", *(json.dumps(fields | change) for change in changes)):
        path.write_text(damaged, encoding="utf-8")
        assert remembered_boards(tmp_path) == [], damaged


def test_without_brainflow_the_remedy_is_named(monkeypatch):
    monkeypatch.setattr(catalogue, "brainflow_version", lambda: None)
    with pytest.raises(ZServerError, match=r"not installed.*\[boards\]"):
        BoardReader(BoardChoice(BOARDS["synthetic"]))


class Usb:
    """Stands in for the system's list of ports, as Windows names them."""

    def __init__(self, monkeypatch):
        self.plugged = {}
        monkeypatch.setattr(ports.list_ports, "comports", self._list)
        monkeypatch.setattr(ports, "sys", SimpleNamespace(platform="win32"))

    def _list(self):
        modem = SimpleNamespace(device="COM1", description="Modem", hwid="ACPI", vid=None, serial_number=None)
        dongle = {"description": "USB Serial Port", "hwid": "USB", "vid": 0x0403, "pid": 0x6015}
        return [
            modem,
            *(SimpleNamespace(device=d, serial_number=s, **dongle) for d, s in self.plugged.items()),
        ]


@pytest.mark.parametrize("chosen", [None, "COM3"])
def test_a_dongle_is_followed_to_another_port_and_never_swapped_for_another(monkeypatch, chosen):
    usb, finder = Usb(monkeypatch), ports.PortFinder(chosen, CYTON.dongle)
    with pytest.raises(ZServerError, match=r"(?i)plug"):
        finder.find()
    usb.plugged = {"COM3": "ours"}
    assert finder.find() == "COM3"
    usb.plugged = {"COM3": "the next room's"}
    with pytest.raises(ZServerError, match="not plugged in"):
        finder.find()
    usb.plugged["COM12"] = "ours"
    assert finder.find() == "COM12"
    with pytest.raises(ZServerError, match=r"Several dongles.*COM12, COM3"):
        ports.PortFinder(None, CYTON.dongle).find()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows' ports are no files")
def test_an_ordinary_file_is_no_port_and_a_forbidden_port_names_the_group(tmp_path, monkeypatch):
    (tmp_path / "notes").touch()
    with pytest.raises(ZServerError, match="There is no serial port"):
        ports.PortFinder(str(tmp_path / "notes"), None).find()
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(ZServerError, match="dialout"):
        ports.PortFinder(os.devnull, None).find()


def stamped(counts, arrivals_s, rate_hz, pull_rows):
    """The stamps, and what a timeline makes of the pulls after the first: each sample's number, or NaN."""
    clock, timeline, stamps_s, numbers = BoardClock(rate_hz), Timeline(rate_hz), [], []
    rows = np.arange(len(counts))
    for pull in np.split(rows, range(FIRST_ROWS, len(rows), pull_rows)):
        eeg, stamps, lost_s = clock.process(
            Samples(pull[:, None] * 1.0, counts[pull], arrivals_s[pull], pull[:0])
        )
        stamps_s += stamps.tolist()
        if pull[0] and (chunk := timeline.process(eeg, stamps, arrivals_s[pull[-1]], 0.02, counted_s=lost_s)):
            numbers += chunk.samples_uv[:, 0].tolist()
    return np.array(stamps_s), np.array(numbers)


@pytest.mark.parametrize(
    ("rate_hz", "packet_rows", "count_of"),
    [
        (250, 1, lambda packet: packet % 256),
        (125, 1, lambda packet: 2 * packet % 256),
        (256, 12, lambda packet: (packet + 65500) % 65536),
        (200, 2, lambda packet: 100 + packet % 100),
        (250, 2, lambda packet: packet % 2048),
        (250, 1, lambda packet: packet + 1),
    ],
    ids=["Cyton", "Daisy", "Muse", "Ganglion", "BrainBit", "Unicorn"],
)
def test_each_kind_of_counter_shows_its_losses_once_however_the_packets_arrive(
    rate_hz, packet_rows, count_of
):
    sample = np.arange(12 * rate_hz)
    packets = sample // packet_rows
    kept = ~np.isin(packets, packets[[100, FIRST_ROWS + 60, 6 * rate_hz, 9 * rate_hz]])
    # Bluetooth holds packets back for up to a tenth of a second.
    delays_s = np.random.default_rng(0).uniform(0, 0.1, packets[-1] + 1)
    arrivals_s = 1.7e9 + np.maximum.accumulate((packets + 1) * packet_rows / rate_hz + delays_s[packets])
    stamps_s, numbers = stamped(count_of(packets)[kept] * 1.0, arrivals_s[kept], rate_hz, 12)
    np.testing.assert_allclose(stamps_s - stamps_s[0], sample[kept] / rate_hz, atol=1e-6)
    assert np.array_equal(np.isfinite(numbers), kept[FIRST_ROWS + packet_rows :])


def test_a_loss_of_more_than_the_counters_cycle_has_its_whole_length():
    sample = np.r_[0:1000, 1000 + 256 + 20 : 2000]
    stamps_s, _ = stamped(sample % 256 * 1.0, 1.7e9 + sample / 250, 250, 4)
    np.testing.assert_allclose(stamps_s - stamps_s[0], sample / 250, atol=1e-4)


def test_without_a_counter_the_stamps_are_the_arrivals():
    arrivals_s = 1.7e9 + np.r_[0:1000, 1100:1500] / 250
    stamps_s, _ = stamped(np.zeros(len(arrivals_s)), arrivals_s, 250, 4)
    np.testing.assert_allclose(stamps_s, arrivals_s - arrivals_s[0], atol=1e-6)


def test_an_electrode_without_a_reading_is_not_given_a_good_one():
    reported = Samples(np.zeros((2, 4)), np.zeros(2), np.zeros(2), np.array([[0] * 5, [10, 0, 30, 400, 8]]))
    np.testing.assert_array_equal(impedance.GANGLION.read_kohm(reported, 200), [5, np.nan, 15, 200])
    # The second input is at the rail. The first has 6 nA through 10 kΩ and the board's 2.2 kΩ.
    tone_uv = 6 * 12.2 * np.cos(2 * np.pi * 31.25 * np.arange(750) / 250 + 1)
    railed = reported._replace(eeg=np.column_stack([tone_uv + 4e4, np.full(750, 187500.0)]))
    np.testing.assert_allclose(impedance.cyton(8).read_kohm(railed, 250), [10, np.nan])


def test_bursts_that_are_read_in_pieces_give_the_true_rate():
    timeline, rng = Timeline(250), np.random.default_rng(0)
    for burst in range(26):
        rows = np.arange(120 * burst, 120 * burst + 120)
        for index, pull in enumerate(np.split(rows, [rng.integers(1, 120)])):
            timeline.process(
                np.zeros((len(pull), 1)), pull / 250, 100 + 0.48 * burst + 0.002 * index, 0.48 * (not index)
            )
    assert timeline.measured_rate_hz == pytest.approx(250, rel=1e-3)
