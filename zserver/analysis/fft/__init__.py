"""From a recording to clean selections, cross-spectra and FFT scores."""
