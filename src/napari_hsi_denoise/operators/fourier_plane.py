"""Where in the Fourier plane a stack of images keeps its energy."""

import numpy as np
from scipy import fft

from napari_hsi_denoise.runtime.types import Floats, Mask

_LARGEST_SIDE = 256


class FourierPlane:
    """Of the images' central part, as (image, frequency), scaled so that energy is variance."""

    def __init__(self, images: Floats) -> None:
        crop = (
            slice(max(0, (n - _LARGEST_SIDE) // 2), (n + _LARGEST_SIDE) // 2)
            for n in images.shape[1:]
        )
        images = images[:, *crop]
        _, rows, columns = images.shape
        window = np.outer(_taper(rows), _taper(columns))
        window = (window * np.sqrt(2 / (window**2).sum())).astype(np.float32)
        waves = fft.rfft2((images - images.mean(axis=(1, 2), keepdims=True)) * window, norm="ortho")
        down, across = np.meshgrid(fft.fftfreq(rows), fft.rfftfreq(columns), indexing="ij")
        kept = np.hypot(down, across) <= 0.5
        self.waves = waves.reshape(len(waves), -1).compress(kept.ravel(), axis=1)
        self.radius = np.hypot(down, across)[kept]
        self.angle = np.arctan2(down, across)[kept] % np.pi
        self.side = min(rows, columns)

    def above(self, frequency: float) -> Floats:
        """The waves, faded out below `frequency`."""
        return self.waves * np.clip(1.2 * self.radius / frequency - 0.2, 0, 1).astype(np.float32)

    def strongest_direction(self, waves: Floats, total: Floats) -> float:
        """The angle of the line on which `waves`, whitened by `total`, are strongest."""
        whiten = np.linalg.inv(np.linalg.cholesky(total)).astype(np.float32)
        strength = ((whiten @ waves.view(np.float32)) ** 2).sum(axis=0).reshape(-1, 2).sum(axis=1)
        index = (self.angle / np.pi * self.side).astype(int) % self.side
        sums, counts = (np.bincount(index, values, self.side) for values in (strength, None))
        sums, counts = (a + np.roll(a, 1) for a in (sums, counts))
        return float(np.argmax(sums / np.maximum(counts, 1)) * np.pi / self.side)

    def wedge(self, direction: float) -> Mask:
        distance = self.radius * np.abs(np.sin(self.angle - direction))
        return distance < 1.5 / self.side + 0.06 * self.radius


def energy(waves: Floats) -> Floats:
    """The covariance between the images that these waves hold."""
    parts = waves.view(np.float32)
    blocks = np.array_split(parts, 1 + parts.shape[1] // 4096, axis=1)
    doubles = (block.astype(float) for block in blocks)
    return np.sum([block @ block.T for block in doubles], axis=0)


def _taper(length: int) -> Floats:
    from_border = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_border / (0.15 * length), 1)) ** 2
