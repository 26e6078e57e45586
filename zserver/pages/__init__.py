"""Self-contained, printable HTML pages and their figures."""

from zserver.pages.figures import figure_uri, scalp_map
from zserver.pages.html import render

__all__ = ["figure_uri", "render", "scalp_map"]
