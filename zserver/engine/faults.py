"""Why a channel's scores are withheld, and at which frequencies."""

import math
from enum import IntFlag

import numpy as np


class Fault(IntFlag):
    MISSING = 1
    FLAT = 2
    RAILED = 4
    DEFLECTION = 8
    BLINK = 16
    MUSCLE = 32
    SETTLING = 64
    DRIFT = 128
    LINE = 256
    NOISE = 512
    REPEATING = 1024
    LOSING = 2048


#: The channel carries no signal at all.
DEAD = Fault.MISSING | Fault.FLAT | Fault.RAILED
#: Found from many seconds of signal, and there until the equipment is mended.
LASTING = Fault.LINE | Fault.NOISE | Fault.REPEATING | Fault.LOSING


def fault_names(flags: int) -> list[str]:
    return [name.lower() for name, fault in Fault.__members__.items() if int(flags) & fault]


def hertz_mask(low_hz: float = 0, high_hz: float = 64) -> np.uint64:
    """A range of frequencies as bits: bit k stands for k to k + 1 Hz. Two ranges overlap if `a & b`."""
    return np.uint64((1 << min(math.ceil(high_hz), 64)) - (1 << max(math.floor(low_hz), 0)))


EVERY_HERTZ = hertz_mask()
