"""One update of 19 channels, in zserver and in what users would otherwise pick. Needs the `bench` extra."""

import numpy as np

from zserver.acquisition.chunk import Chunk
from zserver.bands import BANDS, RATE_HZ
from zserver.bench.common import SCORING, percentiles, simulated_eeg, time_in_turns
from zserver.bench.throughput import fed, scoring
from zserver.bench.transport import sending
from zserver.pipeline import Pipeline
from zserver.sites import SITES


def main(name: str) -> None:
    # Imported here because mne-lsl loads liblsl, which must first be confined to this machine.
    from brainflow.data_filter import DataFilter, WindowOperations
    from mne.time_frequency import psd_array_welch
    from mne_lsl.stream import StreamLSL

    eeg = simulated_eeg(20)
    pipeline = Pipeline(SITES, RATE_HZ, SCORING)
    pipeline.process(Chunk(eeg, np.zeros(len(eeg))))
    last_second = np.ascontiguousarray(eeg[-RATE_HZ:].T)
    last_seconds = np.ascontiguousarray(eeg[-4 * RATE_HZ :].T)
    stream = StreamLSL(bufsize=2, name=name).connect(acquisition_delay=None, timeout=30)
    while stream.n_new_samples < RATE_HZ:
        stream.acquire()

    def brainflow() -> object:
        spectra = [DataFilter.get_psd(row, RATE_HZ, WindowOperations.HANNING.value) for row in last_second]
        return [
            [DataFilter.get_band_power(psd, band.low_hz, band.high_hz) for band in BANDS] for psd in spectra
        ]

    def brainflow_mean() -> object:
        return DataFilter.get_avg_band_powers(last_seconds, list(range(len(SITES))), RATE_HZ, False)

    def mne_lsl() -> object:
        psd, hz = psd_array_welch(stream.get_data(1)[0], RATE_HZ, n_fft=RATE_HZ, verbose=False)
        return [psd[:, (hz >= band.low_hz) & (hz < band.high_hz)].sum(axis=1) for band in BANDS]

    calls = {
        "zserver: gate, 5,700 Z scores and the reward": fed(scoring(pipeline), eeg, 1),
        "BrainFlow: 190 band powers of the last second": brainflow,
        "BrainFlow: 5 band powers of 4 s, mean of channels": brainflow_mean,
        "mne-lsl and MNE: 190 band powers of the last second": mne_lsl,
    }
    us = {label: percentiles(taken * 1e6) for label, taken in time_in_turns(calls, 8).items()}
    stream.disconnect()
    ours = next(iter(us.values()))["p50"]
    for label, row in us.items():
        print(f"{label:54} p50 {row['p50']:7.1f} µs  p99 {row['p99']:7.1f} µs  {row['p50'] / ours:5.1f} ×")


if __name__ == "__main__":
    with sending() as stream_name:
        main(stream_name)
