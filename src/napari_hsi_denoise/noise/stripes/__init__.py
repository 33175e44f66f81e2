"""Faults that follow lines of the image."""
