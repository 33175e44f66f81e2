"""Fitting the spectra of a scene, in spite of its outliers."""
