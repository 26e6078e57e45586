"""Offline analyses and their reports."""
