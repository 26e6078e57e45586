"""Headsets and boards that are read directly, through BrainFlow, with no connector program."""
