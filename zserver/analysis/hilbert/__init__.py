"""Hilbert marginal spectra, by multivariate empirical mode decomposition."""
