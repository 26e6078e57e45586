"""Norm tables: their age model, fitting and validation."""
