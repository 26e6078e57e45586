import pytest

from zserver.bench.onset import BURSTS, measure_onset


def test_the_low_delay_filter_changes_the_reward_first_and_a_window_adds_half_its_length():
    """The delays are in the signal's own time, so nothing here depends on the machine's speed."""
    rows = measure_onset()
    ms = {(row["filter"], row["window_s"]): row["ms"]["p50"] for row in rows}
    assert min(row["trials"] for row in rows) > BURSTS / 2
    assert 2 * ms["low-delay", 0.0625] < ms["butterworth", 0.0625] < ms["fft-1s", 0.0625]
    assert ms["butterworth", 0.25] - ms["butterworth", 0.0625] == pytest.approx((250 - 62.5) / 2, abs=16)
