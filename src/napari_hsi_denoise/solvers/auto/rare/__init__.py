"""Giving back rare signal: what the low-rank model left out and noise cannot explain."""
