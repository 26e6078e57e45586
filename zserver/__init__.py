"""zserver: real-time Z-score EEG biofeedback."""

from zserver.errors import ZServerError
from zserver.version import __version__

__all__ = ["ZServerError", "__version__"]
