"""What the canvas and the slider show of a cube."""
