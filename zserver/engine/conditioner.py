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
from zserver.engine.lanes import (
    LANES_64,
    any_lane,
    every_lane,
    load,
    load_some,
    padded,
    store,
    store_some,
    where,
)
from zserver.engine.state import Array1, Array2, State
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

#: The rows of `Conditioner.inputs`. The counts are of samples, and `_IF_FLAT` is a flat channel's fault.
_VALUE, _ANCHOR, _STUCK, _QUIET, _FAULT, _IF_FLAT = range(6)
#: The rows of `Conditioner.outputs`: the montage's value, its step from the last, and the filter's state.
_LAST, _STEP, _OFFSET, _S1, _S2 = range(5)


class Conditioner(State):
    rate_mhz: int
    #: The samples that have come in, and those that have gone out.
    received: int
    given: int
    inputs: Array2[np.float64]
    outputs: Array2[np.float64]
    #: (outputs,): the faults of the newest input sample, and of all since the last output sample.
    faults: Array1[np.uint16]
    pending: Array1[np.uint16]
    is_faulty: bool
    #: (inputs, outputs)
    weights: Array2[np.float64]
    #: (vectors of outputs, 1 + inputs): how many inputs each draws on, and then which.
    terms: Array2[np.int64]
    high_pass: Array1[np.float64]
    #: The resampler's. It is empty at 128 Hz.
    response: Array1[np.float64]
    history: Array2[np.float64]

    def __init__(self, channels: Sequence[str], rate_hz: float, weights: NDArray[np.float64]) -> None:
        """`weights` is the montage, (outputs, channels)."""
        # A rate measured from time stamps may fall a little short of a nominal 100 Hz.
        if not 0.99 * MIN_RATE_HZ <= rate_hz <= 1.01 * MAX_RATE_HZ:
            raise ZServerError(
                f"The sampling rate is {rate_hz:g} Hz; scoring needs {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz. "
                "Change it on the amplifier, or correct it with `rate_hz`."
            )
        self.rate_mhz, self.n_inputs = round(rate_hz * 1000), len(channels)
        self.inputs, self.outputs = padded(6, len(channels)), padded(5, len(weights))
        # The amplifier's own reference reads zero.
        at_reference = Channels.of(channels).at_reference
        self.inputs[_IF_FLAT, : len(channels)] = [0 if name in at_reference else _FLAT for name in channels]
        self.faults, self.pending = np.zeros((2, len(weights)), np.uint16)
        self.weights = padded(len(channels), len(weights))
        self.weights[:, : len(weights)] = weights.T
        used = self.weights.reshape(len(channels), -1, LANES_64).any(axis=2).T
        self.terms = np.column_stack([used.sum(axis=1), np.argsort(~used, kind="stable")]).copy()
        self.high_pass = butterworth(2, HIGH_PASS_HZ, rate_hz, high=True)[0]
        resampled = self.rate_mhz != _OUTPUT_MHZ
        self.response = response = resampling_response() / rate_hz if resampled else np.empty(0)
        self.history = padded(math.ceil(len(response) * rate_hz / RESPONSE_RATE_HZ) + 1, len(weights))
        #: The resampler's group delay at low frequencies.
        self.delay_s = float(
            np.average(range(len(response)), weights=response) / RESPONSE_RATE_HZ if resampled else 0
        )

    def gain_at(self, frequency_hz: float) -> float:
        """Of the high-pass filter and the resampler together."""
        gain = 1 / math.hypot(1, (HIGH_PASS_HZ / frequency_hz) ** 2)
        if len(response := self.response):
            turns = np.exp(-2j * np.pi * frequency_hz * np.arange(len(response)) / RESPONSE_RATE_HZ)
            gain *= abs(response @ turns) / response.sum()
        return gain

    def reset(self) -> None:
        self.inputs[:_IF_FLAT] = self.outputs[:] = self.history[:] = self.faults[:] = self.pending[:] = 0
        self.received = self.given = 0

    def rows_from(self, shape: tuple[int, ...], after_reset: bool = False) -> int:
        """How many samples the next chunk will give, if it has this shape."""
        if shape[1:] != (self.n_inputs,):
            raise ZServerError(f"The samples have shape {shape}; give (samples, {self.n_inputs}).")
        if not len(self.response):
            return shape[0]
        received, given = (0, 0) if after_reset else (self.received, self.given)
        return -(-(received + shape[0]) * _OUTPUT_MHZ // self.rate_mhz) - given


@inline
def _inspect(sample: NDArray, inputs: NDArray, stuck_limit: int, quiet_limit: int) -> bool:
    """Take one sample, and say if it has a fault. A missing value leaves the last good one in its place."""
    faulty = False
    for k in range(0, len(sample), LANES_64):
        new, old = load_some(sample, (k,), len(sample) - k), load(inputs, (_VALUE, k))
        anchor, stuck, quiet = (
            load(inputs, (_ANCHOR, k)),
            load(inputs, (_STUCK, k)),
            load(inputs, (_QUIET, k)),
        )
        present, near = abs(new) < ABSURD_UV, abs(new - anchor) <= QUIET_UV
        stuck = where(present, where(new == old, stuck + 1, 0), stuck)
        quiet = where(present, where(near, quiet + 1, 0), quiet)
        if_flat = where(abs(new) >= RAIL_UV, _RAILED, load(inputs, (_IF_FLAT, k)))
        fault = where(present, where((stuck >= stuck_limit) | (quiet >= quiet_limit), if_flat, 0), _MISSING)
        store(inputs, (_VALUE, k), where(present, new, old))
        store(inputs, (_ANCHOR, k), where(present, where(near, anchor, new), anchor))
        store(inputs, (_STUCK, k), stuck)
        store(inputs, (_QUIET, k), quiet)
        store(inputs, (_FAULT, k), fault)
        faulty |= any_lane(fault > 0)
    return faulty


@inline
def _rereference(inputs: NDArray, weights: NDArray, terms: NDArray, outputs: NDArray) -> bool:
    """Says whether any channel has jumped."""
    jumped = False
    for vector in range(len(terms)):
        k, value = vector * LANES_64, every_lane(0.0)
        for term in range(terms[vector, 0]):
            source = np.uint64(terms[vector, 1 + term])
            value += load(weights, (source, k)) * inputs[_VALUE, source]
        step = value - load(outputs, (_LAST, k))
        store(outputs, (_LAST, k), value)
        store(outputs, (_STEP, k), step)
        jumped |= any_lane(abs(step) > JUMP_UV)
    return jumped


@inline
def _note_faults(conditioner: Conditioner) -> bool:
    """Pass the inputs' faults on, and take a jump out as a change of offset. Says whether there are any."""
    outputs, faults, pending, faulty = conditioner.outputs, conditioner.faults, conditioner.pending, False
    for channel in range(len(faults)):
        restarts = conditioner.received == 0 or (faults[channel] & _MISSING) != 0
        jumped = not restarts and abs(outputs[_STEP, channel]) > JUMP_UV
        if restarts or jumped:
            outputs[_OFFSET, channel] += outputs[_STEP, channel]
        faults[channel] = _DEFLECTION if jumped else 0
    for source in range(len(conditioner.weights)):
        fault = int(conditioner.inputs[_FAULT, source])
        for channel in range(len(faults) if fault else 0):
            if conditioner.weights[source, channel]:
                faults[channel] |= fault
    for channel in range(len(faults)):
        pending[channel] |= faults[channel]
        faulty |= pending[channel] != 0
    return faulty


@inline
def _remove_dc(outputs: NDArray, high_pass: NDArray, out: NDArray) -> None:
    for k in range(0, len(out), LANES_64):
        x = high_pass[0] * (load(outputs, (_LAST, k)) - load(outputs, (_OFFSET, k))) + ANTI_DENORMAL
        y = x + load(outputs, (_S1, k))
        store(outputs, (_S1, k), load(outputs, (_S2, k)) - 2 * x - high_pass[1] * y)
        store(outputs, (_S2, k), x - high_pass[2] * y)
        store(out, (k,), y)


@inline
def _interpolate(
    history: NDArray, newest: int, first_age: float, step: float, response: NDArray, out: NDArray
) -> None:
    """Filter the history with the response; the age and `step` are in the response's own samples."""
    for k in range(0, len(out), LANES_64):
        total, row, age = every_lane(0.0) if len(response) else load(history, (newest, k)), newest, first_age
        while age < len(response) - 1:
            index = int(age)
            before, after = response[np.uint64(index)], response[np.uint64(index + 1)]
            total += (before + (age - index) * (after - before)) * load(history, (row, k))
            row = row - 1 if row else len(history) - 1
            age += step
        store_some(out, (k,), total, len(out) - k)


@kernel
def condition(
    conditioner: Conditioner, samples: NDArray, out: NDArray, faults: NDArray, rows: NDArray
) -> None:
    """Fill in the samples and faults at 128 Hz, both (n, outputs), and the newest input row in each, (n,)."""
    inputs, outputs, history = conditioner.inputs, conditioner.outputs, conditioner.history
    rate_mhz, response = conditioner.rate_mhz, conditioner.response
    stuck_limit, quiet_limit = int(STUCK_S * rate_mhz / 1000), int(QUIET_S * rate_mhz / 1000)
    step, slot, made = RESPONSE_RATE_HZ * 1000 / rate_mhz, conditioner.received % len(history), 0
    for row in range(len(samples)):
        unusual = _inspect(samples[row], inputs, stuck_limit, quiet_limit)
        unusual |= _rereference(inputs, conditioner.weights, conditioner.terms, outputs)
        if unusual or conditioner.is_faulty or conditioner.received == 0:
            conditioner.is_faulty = _note_faults(conditioner)
        _remove_dc(outputs, conditioner.high_pass, history[slot])
        while conditioner.given * rate_mhz < (conditioner.received + 1) * _OUTPUT_MHZ:
            fraction = (conditioner.given * rate_mhz - conditioner.received * _OUTPUT_MHZ) / _OUTPUT_MHZ
            _interpolate(history, slot, fraction * step, step, response, out[made])
            faults[made] = 0
            for channel in range(faults.shape[1] if conditioner.is_faulty else 0):
                faults[made, channel] = conditioner.pending[channel] | conditioner.faults[channel]
                conditioner.pending[channel] = 0
            rows[made] = row
            made += 1
            conditioner.given += 1
        conditioner.received += 1
        slot = slot + 1 if slot + 1 < len(history) else 0
