"""The law of the dense noise: its level, its rise with the signal, steps and correlation."""
