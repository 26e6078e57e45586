"""Finding what is not EEG, and removing or marking it."""
