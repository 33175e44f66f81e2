"""Each pixel's eight neighbours, and predicting the pixel from them."""

import numpy as np

from napari_hsi_denoise.runtime.types import Floats

_MOST_SAMPLES = 20_000


def ring(images: Floats) -> list[Floats]:
    """Over the last two axes, mirrored, in opposite pairs: across, down, then the diagonals."""
    rows, columns = images.shape[-2:]
    padded = np.pad(images, [(0, 0)] * (images.ndim - 2) + [(1, 1)] * 2, mode="reflect")
    steps = ((1, 0), (1, 2), (0, 1), (2, 1), (0, 0), (2, 2), (0, 2), (2, 0))
    return [padded[..., r : r + rows, c : c + columns] for r, c in steps]


def ring_mean(images: Floats) -> Floats:
    return sum(ring(images), np.zeros_like(images)) / 8


def predict_from_ring(source: Floats, target: Floats, weights: Floats) -> Floats:
    """The symmetric mixture of neighbours in `source` that best fits `target`, of unit noise."""
    near, mean = ring(source), ring_mean(source)
    pairs = np.stack([((near[at] + near[at + 1]) / 2 - mean).ravel() for at in (0, 2, 4)])
    some = np.s_[:: max(1, mean.size // _MOST_SAMPLES) | 1]
    known = pairs[:, some].astype(np.float64)
    # A few sharp edges must not decide for the whole image.
    weighted = known * weights.ravel()[some] / np.sqrt(1 + (known**2).mean(axis=0))
    wanted = target.ravel()[some] - mean.ravel()[some]
    mixture = np.linalg.solve(weighted @ known.T + np.eye(3), weighted @ wanted)
    return mean + (mixture.astype(np.float32) @ pairs).reshape(mean.shape)
