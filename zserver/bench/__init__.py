"""Speed and delay, measured side by side with a baseline in one run, on simulated EEG."""
