"""A straight line through each band's variance, from its dark blocks to its bright ones."""

from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.noise.variance.blocks import TINY
from napari_hsi_denoise.runtime.types import Floats, Mask

# No band's rise counts as surer than this, so that one line cannot outvote the cube.
_LEAST_ERROR = 0.1
SIGNIFICANT = 5.0
"""Standard errors, for a verdict on the whole cube."""
# No line is followed below this share of a band's mean variance.
LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Line:
    """Each band's variance as `variance + slope x (value - level)`."""

    level: Floats
    variance: Floats
    slope: Floats
    slope_error: Floats
    darkest: Floats
    brightest: Floats
    """The mean values of the first and last class."""
    darkest_variance: Floats

    def at(self, values: Floats) -> Floats:
        return self.variance + self.slope * (values.T - self.level)


def fit_line(level: Floats, squares: Floats, counted: Mask, classes: tuple[Floats, Floats]) -> Line:
    order, starts = classes
    order = order + np.arange(len(order))[:, None] * order.shape[1]
    kept = counted.take(order).astype(np.float32)
    squares = squares.take(order) * kept
    counts, levels, variances, fourths = (
        np.add.reduceat(values.astype(np.float64), starts, axis=1)
        for values in (kept, level.take(order) * kept, squares, squares**2)
    )
    total = np.maximum(counts.sum(axis=1), 1)
    mean, typical = levels.sum(axis=1) / total, variances.sum(axis=1) / total + TINY
    levels = np.where(counts > 0, levels / np.maximum(counts, 1), mean[:, None])
    variances = variances / np.maximum(counts, 1)

    fitted = (variances + typical[:, None]) / 2
    for _ in range(3):
        weights = (counts + 1e-9) / fitted**2
        centre, variance = (np.average(a, axis=1, weights=weights) for a in (levels, variances))
        apart = levels - centre[:, None]
        leverage = (weights * apart**2).sum(axis=1) + TINY
        slope = (weights * apart * variances).sum(axis=1) / leverage
        fitted = np.maximum(
            variance[:, None] + slope[:, None] * apart, LEAST_SHARE * typical[:, None]
        )
    # The variance of a squared detail, in squared variances: 2 if Gaussian, more for few photons.
    scatter = np.maximum((fourths / fitted**2).sum(axis=1) / total - 1, 2)
    error = np.sqrt(scatter / leverage)
    darkest = np.take_along_axis(variances, levels.argmin(axis=1)[:, None], axis=1)[:, 0]
    ends = levels.min(axis=1), levels.max(axis=1)
    return Line(centre, variance + TINY, slope, error, *ends, darkest)


def rises_by(line: Line, ratio: float) -> bool:
    """Each band votes by how well its brightness varies, so that empty bands abstain."""
    middle = np.maximum(line.at((line.darkest + line.brightest) / 2), LEAST_SHARE * line.variance)
    half_range = (line.brightest - line.darkest) / 2 / middle
    rise, error = np.clip(line.slope * half_range, -1, 1), line.slope_error * half_range
    weights = (half_range > 0) / np.maximum(error, _LEAST_ERROR) ** 2
    weights *= np.minimum(half_range**2 * line.variance, 1)
    total = weights.sum() + TINY
    mean = weights @ rise / total
    noticeable = (ratio - 1) / (ratio + 1)
    return bool(mean > max(noticeable, SIGNIFICANT * np.linalg.norm(weights * error) / total))
