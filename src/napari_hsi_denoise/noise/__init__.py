"""What is estimated from a noisy cube: level, rank, outliers, stripes."""
