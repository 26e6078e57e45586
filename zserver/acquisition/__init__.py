"""EEG from LSL streams and files, as microvolts on named channels."""
