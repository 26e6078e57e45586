"""How boards measure their electrodes' impedance. They do so in a mode of its own, which gives no EEG."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.boards.driver import START, Samples, Step

#: The Cyton drives this current through each electrode, and has this resistance in series with it.
_TEST_CURRENT_NA, _TEST_HZ, _SERIES_KOHM = 6.0, 31.25, 2.2
_LAST_S = 2.0


class ImpedanceMethod(NamedTuple):
    #: What the driver does. The last step waits for the readings.
    steps: tuple[Step, ...]
    #: Of the readings that the board reports. None where it only adds a test current to the signal.
    kohm_per_unit: float | None

    def read_kohm(self, samples: Samples, rate_hz: float) -> NDArray[np.float64]:
        """(channels,), NaN where there is no reading."""
        if self.kohm_per_unit is None:
            return _from_test_current(samples.eeg[-round(_LAST_S * rate_hz) :], rate_hz)
        kohm = np.full(samples.eeg.shape[1], np.nan)
        # Any further readings are those of the reference and the ground.
        readings = samples.resistance[-1, : len(kohm)]
        kohm[: len(readings)] = np.where(readings > 0, readings * self.kohm_per_unit, np.nan)
        return kohm


def cyton(channel_count: int) -> ImpedanceMethod:
    """The test current goes to each channel's N input, as in OpenBCI's own program."""
    switch_on: list[Step] = []
    for channel in "12345678QWERTYUI"[:channel_count]:
        switch_on += [f"z{channel}01Z", 0.1]
    return ImpedanceMethod((START, *switch_on, _LAST_S + 1), None)


#: It measures two electrodes in series, which are taken to be alike.
GANGLION = ImpedanceMethod(("z", START, 6.0), 0.5)
#: It hands its last readings over with the EEG that follows.
BRAINBIT = ImpedanceMethod(
    (START, "CommandStopSignal", "CommandStartResist", 6.0, "CommandStopResist", "CommandStartSignal", 1.0),
    1e-3,
)
EEGO = ImpedanceMethod(("impedance_mode:1", START, 3.0), 1e-3)
SYNTHETIC = ImpedanceMethod((START, 0.5), 1e-3)


def _from_test_current(samples_uv: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    # In short pieces, whose median a lost packet or a movement does not change.
    length = round(8 * rate_hz / _TEST_HZ)
    count = len(samples_uv) // length
    if not count:
        return np.full(samples_uv.shape[1], np.nan)
    pieces = samples_uv[-count * length :].reshape(count, length, -1)
    window = np.hanning(length + 1)[:-1]
    probe = window * np.exp(-2j * np.pi * _TEST_HZ * np.arange(length) / rate_hz) * 2 / window.sum()
    kohm = np.median(np.abs(probe @ pieces), axis=0) / _TEST_CURRENT_NA - _SERIES_KOHM
    # An electrode that is off drives its input to the rail, where no test current shows.
    return np.where(kohm > -_SERIES_KOHM / 2, np.maximum(kohm, 0), np.nan)
