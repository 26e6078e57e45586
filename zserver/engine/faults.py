"""Why a channel's scores are withheld."""

from enum import IntFlag


class Fault(IntFlag):
    MISSING = 1
    FLAT = 2
    RAILED = 4
    DEFLECTION = 8
    BLINK = 16
    MUSCLE = 32
    SETTLING = 64


def fault_names(flags: int) -> list[str]:
    return [name.lower() for name, fault in Fault.__members__.items() if int(flags) & fault]
