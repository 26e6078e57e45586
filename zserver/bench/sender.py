"""`python -m zserver.bench.sender NAME`: simulated EEG over LSL, each sample stamped as it is pushed."""

import itertools
import sys
import time

import numpy as np

from zserver.acquisition import lsl
from zserver.acquisition.outlet import Outlet
from zserver.bands import RATE_HZ
from zserver.bench.common import simulated_eeg
from zserver.sites import SITES

if __name__ == "__main__":
    lsl.confine_to_loopback()
    samples_uv = simulated_eeg(60).astype(np.float32)[:, None]
    with Outlet(sys.argv[1], SITES, RATE_HZ, reference="linked-ears") as outlet:
        start_s = lsl.clock()
        for count, sample_uv in enumerate(itertools.cycle(samples_uv)):
            time.sleep(max(0, start_s + count / RATE_HZ - lsl.clock()))
            outlet.push(sample_uv, np.array([lsl.clock()]))
