"""Evening out the noise of a few photons, about a pilot instead of about the data.

The Anscombe transform of a count near zero has little variance and a bias that no inverse undoes
after filtering. Its tangent at a smooth pilot p, z = sqrt(p) + y / sqrt(p), is linear in the count
y: it has unit variance and no bias at any level, and its inverse is linear too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.noise.moments import Moments, leading_eigenvectors, noise_edge
from napari_hsi_denoise.operators.inpainting import fill_gaps
from napari_hsi_denoise.operators.pyramid import TAPS, halve_pixels, noise_left
from napari_hsi_denoise.runtime.threads import for_each_band, matmul, parallel_map
from napari_hsi_denoise.runtime.types import Floats, Mask

_BLUR = 1.2
"""Pixels."""
# Blurred noise is mostly that of the bright parts, so its edge lies this far above the plain one.
_UNEVEN_EDGE = 1.5
_MOST_SPECTRA = 24
# A pixel with this many photons for each spectrum is its own best pilot, and needs no blur.
_PLENTY = 30
# The pilot never falls below this share of its band's mean plus this many photons, or one stray
# photon in the dark would count as dozens of standard deviations.
_FLOOR_SHARE, _FLOOR_PHOTONS = 0.1, 0.01
# A sum of a few dozen photons reaches six standard deviations as often as a Gaussian does five.
_SKEWED = np.float32(5 / 6)


@dataclass(frozen=True)
class Tangent:
    roots: Floats
    """Of the pilot, (band, pixel), in photons."""

    def stabilised(self, band: int, counts: Floats) -> Floats:
        return self.roots[band] + counts / self.roots[band]

    def counts_from(self, band: int, stabilised: Floats) -> Floats:
        return (stabilised - self.roots[band]) * self.roots[band]

    def damping(self, band: int) -> Floats:
        """What shortens the long tail of a residual, so that one photon is never significant."""
        return _SKEWED * self.roots[band] / np.sqrt(1 + self.roots[band] ** 2)

    def damp(self, *cubes: Floats, power: int = 1) -> None:
        """Multiply each (band, row, column) by that power of the damping."""

        def damp_band(b: int) -> None:
            damping = self.damping(b).reshape(cubes[0].shape[1:]) ** power
            for cube in cubes:
                cube[b] *= damping

        for_each_band(damp_band, self.roots)


def tangent_for(counts: Floats, present: Mask | None, knee: Floats) -> Tangent:
    """At a pilot of `counts`, (band, row, column): its leading spectra, blurred where dim."""
    bands, *shape = counts.shape
    flat = counts.reshape(bands, -1)
    mean = np.maximum(flat.mean(axis=1, where=True if present is None else present), 0)
    level = np.sqrt(mean + 2 * _FLOOR_PHOTONS)
    spectra = _blurred_spectra(counts, level)
    analysis, synthesis = (spectra / level[:, None]).T, spectra * level[:, None]
    images = matmul(analysis.astype(np.float32), flat) - (analysis @ mean)[:, None].astype("f4")
    images = images.reshape(-1, *shape)
    if present is not None:
        fill_gaps(images, np.broadcast_to(~present.reshape(shape), images.shape))
    blurred = np.stack(parallel_map(lambda image: ndimage.gaussian_filter(image, _BLUR), images))
    photons = np.maximum(mean.sum() + np.tensordot(synthesis.sum(axis=0), blurred, 1), 0)
    sharpness = (photons**2 / (photons**2 + (_PLENTY * len(images)) ** 2)).astype(np.float32)
    blurred += sharpness * (images - blurred)
    roots = matmul(synthesis.astype(np.float32), blurred.reshape(len(images), -1))

    def root(b: int) -> None:
        pilot = np.maximum(roots[b] + mean[b], np.float32(max(_FLOOR_SHARE * mean[b], knee[b])))
        np.sqrt(pilot + np.float32(_FLOOR_PHOTONS), out=roots[b])

    parallel_map(root, range(bands))
    return Tangent(roots)


def _blurred_spectra(counts: Floats, level: Floats) -> Floats:
    """Those of `counts / level` that stand above the noise once it is blurred."""
    bands = len(counts)
    blurred, kept = counts, 1.0
    if min(counts.shape[1:]) >= 4 * len(TAPS):
        blurred, kept = halve_pixels(counts)[:, 1:-2, 1:-2], noise_left(1) ** 2
    moments = Moments.of(blurred.reshape(bands, -1))
    strengths, spectra = leading_eigenvectors(moments.covariance, _MOST_SPECTRA, level)
    edge = _UNEVEN_EDGE * kept * noise_edge(bands, moments.count / 2)
    return spectra[:, : max(1, np.count_nonzero(strengths > edge))]
