"""From the amplifier's samples to re-referenced, DC-free samples at 128 Hz, noting dead input on the way."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zserver.acquisition.channels import Channels
from zserver.bands import MAX_RATE_HZ, MIN_RATE_HZ, RATE_HZ
from zserver.engine.design import RESPONSE_RATE_HZ, butterworth, resampling_response
from zserver.engine.faults import Fault
from zserver.engine.jit import ANTI_DENORMAL, inline, kernel
from zserver.errors import ZServerError

#: Second order: a first-order filter would take 4 % of the power at the middle of delta.
HIGH_PASS_HZ = 0.5
#: A channel is flat once it has repeated one value, or stayed within QUIET_UV of one, for this long.
STUCK_S, QUIET_S, QUIET_UV = 0.07, 0.4, 0.75
#: A flat channel this far from zero is at the end of the amplifier's range.
RAIL_UV = 900.0
#: A step this large between two samples is taken out as a change of offset, so it never reaches a filter.
JUMP_UV = 2000.0
#: Beyond this a value is no voltage (it includes infinity), and counts as missing.
ABSURD_UV = 1e10

_MISSING, _FLAT, _RAILED = Fault.MISSING.value, Fault.FLAT.value, Fault.RAILED.value
_DEFLECTION = Fault.DEFLECTION.value
# Rates are counted in millihertz so that sample positions are exact integers for ever.
_OUTPUT_MHZ = RATE_HZ * 1000

_INPUT = np.dtype(
    [
        ("value", "f8"),
        ("anchor", "f8"),
        ("stuck", "i8"),
        ("quiet", "i8"),
        ("faults", "i8"),
        ("is_reference", "i8"),
    ]
)
_OUTPUT = np.dtype(
    [("last", "f8"), ("offset", "f8"), ("s1", "f8"), ("s2", "f8"), ("faults", "i8"), ("pending", "i8"),
     ("first_term", "i8"), ("end_term", "i8")]
)  # fmt: skip
_TERM = np.dtype([("input", "i8"), ("weight", "f8")])


class Conditioner:
    def __init__(self, channels: Sequence[str], rate_hz: float, weights: NDArray[np.float64]) -> None:
        """`weights` is the montage, (outputs, channels)."""
        # A rate measured from time stamps may fall a little short of a nominal 100 Hz.
        if not 0.99 * MIN_RATE_HZ <= rate_hz <= 1.01 * MAX_RATE_HZ:
            raise ZServerError(
                f"The sampling rate is {rate_hz:g} Hz; scoring needs {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz. "
                "Change it on the amplifier, or correct it with `rate_hz`."
            )
        self._rate_mhz = round(rate_hz * 1000)
        self._is_reference = [name in Channels.of(channels).at_reference for name in channels]
        rows, columns = np.nonzero(weights)
        self._terms = np.array(list(zip(columns, weights[rows, columns], strict=True)), _TERM)
        self._term_bounds = np.searchsorted(rows, np.arange(len(weights) + 1))
        self._high_pass = butterworth(2, HIGH_PASS_HZ, rate_hz, high=True)[0]
        resampled = self._rate_mhz != _OUTPUT_MHZ
        self._response = resampling_response() / rate_hz if resampled else np.empty(0)
        self._depth = math.ceil(len(self._response) * rate_hz / RESPONSE_RATE_HZ) + 1
        response = self._response
        #: The resampler's group delay at low frequencies.
        self.delay_s = float(
            np.average(range(len(response)), weights=response) / RESPONSE_RATE_HZ if resampled else 0
        )
        self.reset()

    def gain_at(self, frequency_hz: float) -> float:
        """Of the high-pass filter and the resampler together."""
        gain = 1 / math.hypot(1, (HIGH_PASS_HZ / frequency_hz) ** 2)
        if len(response := self._response):
            turns = np.exp(-2j * np.pi * frequency_hz * np.arange(len(response)) / RESPONSE_RATE_HZ)
            gain *= abs(response @ turns) / response.sum()
        return gain

    def reset(self) -> None:
        self._inputs = np.zeros(len(self._is_reference), _INPUT)
        self._inputs["is_reference"] = self._is_reference
        self._outputs = np.zeros(len(self._term_bounds) - 1, _OUTPUT)
        self._outputs["first_term"], self._outputs["end_term"] = self._term_bounds[:-1], self._term_bounds[1:]
        self._history = np.zeros((self._depth, len(self._outputs)))
        self._received = self._given = 0

    def process(
        self, samples_uv: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.uint16], NDArray[np.int64]]:
        """Samples and faults at 128 Hz, both (n, outputs), and the newest input row in each, (n,)."""
        samples_uv = np.ascontiguousarray(samples_uv, np.float64)
        if samples_uv.shape[1:] != self._inputs.shape:
            raise ZServerError(
                f"The samples have shape {samples_uv.shape}; give (samples, {len(self._inputs)})."
            )
        received = self._received + len(samples_uv)
        given = -(-received * _OUTPUT_MHZ // self._rate_mhz)
        shape = (given - self._given, len(self._outputs))
        out, faults, rows = np.empty(shape), np.empty(shape, np.uint16), np.empty(shape[0], np.int64)
        _condition(
            samples_uv, self._received, self._given, self._rate_mhz, self._inputs, self._terms,
            self._outputs, self._high_pass, self._response, self._history, out, faults, rows,
        )  # fmt: skip
        self._received, self._given = received, given
        return out, faults, rows


@inline
def _inspect(value: float, channel: np.void, stuck_limit: int, quiet_limit: int) -> None:
    """Take one input value; a missing one leaves the last good value in its place."""
    if not abs(value) < ABSURD_UV:
        channel["faults"] = _MISSING
        return
    channel["stuck"] = channel["stuck"] + 1 if value == channel["value"] else 0
    near = abs(value - channel["anchor"]) <= QUIET_UV
    channel["quiet"] = channel["quiet"] + 1 if near else 0
    channel["anchor"] = channel["anchor"] if near else value
    channel["value"] = value
    channel["faults"] = 0
    if channel["stuck"] >= stuck_limit or channel["quiet"] >= quiet_limit:
        if abs(value) >= RAIL_UV:
            channel["faults"] = _RAILED
        elif not channel["is_reference"]:  # The amplifier's own reference reads zero.
            channel["faults"] = _FLAT


@inline
def _rereference(output: np.void, inputs: NDArray, terms: NDArray, first_sample: bool) -> float:
    """One montage channel, less its offset."""
    value, faults = 0.0, 0
    for index in range(output["first_term"], output["end_term"]):
        source = inputs[terms[index]["input"]]
        value += terms[index]["weight"] * source["value"]
        faults |= source["faults"]
    step = value - output["last"]
    if first_sample or output["faults"] & _MISSING:
        output["offset"] += step
    elif abs(step) > JUMP_UV:
        output["offset"] += step
        faults |= _DEFLECTION
    output["last"], output["faults"] = value, faults
    output["pending"] |= faults
    return value - output["offset"]


@inline
def _interpolate(
    history: NDArray, newest: int, age: float, step: float, response: NDArray, out: NDArray
) -> None:
    """Filter the history with the response; `age` and `step` are in the response's own samples."""
    for channel in range(len(out)):
        out[channel] = 0.0
    while age < len(response) - 1:
        index = int(age)
        weight = response[index] + (age - index) * (response[index + 1] - response[index])
        past = history[newest]
        for channel in range(len(out)):
            out[channel] += weight * past[channel]
        newest = newest - 1 if newest else len(history) - 1
        age += step


@kernel
def _condition(
    samples: NDArray, received: int, given: int, rate_mhz: int, inputs: NDArray, terms: NDArray,
    outputs: NDArray, high_pass: NDArray, response: NDArray, history: NDArray,
    out: NDArray, faults: NDArray, rows: NDArray,
) -> None:  # fmt: skip
    gain, a1, a2 = high_pass[0], high_pass[1], high_pass[2]
    stuck_limit, quiet_limit = int(STUCK_S * rate_mhz / 1000), int(QUIET_S * rate_mhz / 1000)
    step = RESPONSE_RATE_HZ * 1000 / rate_mhz
    made = 0
    for row in range(len(samples)):
        index = received + row
        slot = index % len(history)
        for channel in range(len(inputs)):
            _inspect(samples[row, channel], inputs[channel], stuck_limit, quiet_limit)
        for channel in range(len(outputs)):
            output = outputs[channel]
            x = gain * _rereference(output, inputs, terms, index == 0) + ANTI_DENORMAL
            y = x + output["s1"]
            output["s1"] = output["s2"] - 2 * x - a1 * y
            output["s2"] = x - a2 * y
            history[slot, channel] = y
        while (given + made) * rate_mhz < (index + 1) * _OUTPUT_MHZ:
            if len(response):
                fraction = ((given + made) * rate_mhz - index * _OUTPUT_MHZ) / _OUTPUT_MHZ
                _interpolate(history, slot, fraction * step, step, response, out[made])
            for channel in range(len(outputs)):
                if not len(response):
                    out[made, channel] = history[slot, channel]
                faults[made, channel] = outputs[channel]["pending"] | outputs[channel]["faults"]
                outputs[channel]["pending"] = 0
            rows[made] = row
            made += 1
