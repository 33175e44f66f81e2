"""The Denoise dock, and how its results reach the viewer."""
