"""The one way in: axes, scaling, missing values, stopping, progress and tiles."""
