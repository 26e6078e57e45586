"""Protocols and reward rules."""
