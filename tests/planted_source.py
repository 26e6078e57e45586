"""A simulated dipole, added to real EEG through a head other than the one that the inverse assumes."""

import mne
import numpy as np

from zserver.engine.sources.head import head
from zserver.sites import SITES

RIGHT_PARIETAL_MM = np.array([40.0, -52.0, 48.0])
SPHERE_CENTRE_MM = np.array([0.0, -18.0, 5.0])


def sphere_forward(electrodes_mm, points_mm, radius_m=0.104):
    """MNE's four-shell sphere: its measurement info, and its solution for the points inside its brain."""
    info = mne.create_info(list(SITES), 128, "eeg")
    positions = dict(zip(SITES, electrodes_mm / 1e3, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    with mne.use_log_level("error"):
        upward = np.tile([0, 0, 1.0], (len(points_mm), 1))
        space = mne.setup_volume_source_space(pos={"rr": points_mm / 1e3, "nn": upward})
        sphere = mne.make_sphere_model(SPHERE_CENTRE_MM / 1e3, radius_m)
        return info, mne.make_forward_solution(info, None, space, sphere, meg=False)


def with_parietal_theta(recording, peak_uv=15.0):
    """The recording's (samples, SITES), plus a radial right-parietal dipole at 6 Hz."""
    gain = sphere_forward(head().electrodes_mm, RIGHT_PARIETAL_MM[None])[1]["sol"]["data"]
    scalp = gain @ (RIGHT_PARIETAL_MM - SPHERE_CENTRE_MM)
    samples_uv = recording.read()[:, [recording.channels.index(site) for site in SITES]]
    theta = np.sin(2 * np.pi * 6 * np.arange(len(samples_uv)) / recording.rate_hz)
    return samples_uv + np.outer(theta, peak_uv * scalp / np.abs(scalp).max())
