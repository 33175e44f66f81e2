"""Filters that denoise groups of similar patches together."""
