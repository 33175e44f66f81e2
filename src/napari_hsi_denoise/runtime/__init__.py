"""Threads, cancelling, compiled kernels and array types: what all numerical code runs on."""
