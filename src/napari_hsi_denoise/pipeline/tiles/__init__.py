"""Solving a scene that exceeds the memory budget in overlapping tiles."""
