"""zserver: real-time Z-score EEG biofeedback. The names in `__all__` are public; all else is internal."""

import importlib
from typing import Any

from zserver.version import __version__

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Chunk": "acquisition.chunk",
    "InputOptions": "settings",
    "Pipeline": "pipeline",
    "Protocol": "feedback.protocol",
    "Recording": "acquisition.files",
    "Scoring": "settings",
    "ZServerError": "errors",
    "hilbert_marginal_spectra": "analysis.hilbert.marginal",
    "load_protocol": "feedback.protocol",
    "open_recording": "acquisition.files",
    "steady_state": "analysis.sines.steady_state",
}
__all__ = ["__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'zserver' has no attribute {name!r}")
    return getattr(importlib.import_module(f"zserver.{_HOMES[name]}"), name)
