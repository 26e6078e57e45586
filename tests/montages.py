"""MNE's electrode positions, which tests compare zserver's with."""

import mne


def standard_montage(name):
    """Before release 1.13, MNE called the colin27 montages standard_1020 and standard_1005."""
    known = name in mne.channels.get_builtin_montages()
    return mne.channels.make_standard_montage(name if known else name.replace("colin27", "standard"))
