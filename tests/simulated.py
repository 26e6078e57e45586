"""Simulated resting EEG, which stands in for the real recordings."""

from itertools import islice

import edfio
import numpy as np
from scipy.signal import resample_poly

from zserver.acquisition import simulator
from zserver.sites import SITES


def simulated_uv(seconds, rate_hz):
    """(samples, 19 sites) against linked ears, ordinary for a young adult with closed eyes."""
    chunks = islice(simulator.simulate(excess=0), seconds)
    return resample_poly(np.concatenate([chunk.samples_uv for chunk in chunks]), rate_hz, simulator.RATE_HZ)


def write_simulated_edf(path, seconds, rate_hz):
    signals = [
        edfio.EdfSignal(values, rate_hz, label=f"EEG {site}-LE", physical_dimension="uV")
        for site, values in zip(SITES, simulated_uv(seconds, rate_hz).T, strict=True)
    ]
    edfio.Edf(signals, patient=edfio.Patient(name="Simulated")).write(path)
    return path
