"""Responses at a known frequency: steady-state potentials and amplifier calibration."""
