"""The qEEG assessment of one recording: its Z scores, suggested protocol and report."""
