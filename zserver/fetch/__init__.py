"""Norms from public sets on OpenNeuro. This is the only part of zserver that goes online."""
