"""Small made-up scenes with known answers, and the optional reference data beside the checkout."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")


def clean_cube(bands=30, rows=40, columns=48, materials=4, seed=0):
    """Fields of smooth spectra with sharp borders and some shading, in about [0, 1]."""
    rng = np.random.default_rng(seed)
    spectra = ndimage.gaussian_filter1d(rng.normal(size=(bands, materials)), bands / 12, axis=0)
    spectra = 0.1 + 0.8 * (spectra - spectra.min()) / np.ptp(spectra)
    fields = ndimage.gaussian_filter(rng.normal(size=(materials, rows, columns)), (0, 4, 4))
    shade = ndimage.gaussian_filter(rng.normal(size=(rows, columns)), 3)
    return (spectra[:, fields.argmax(axis=0)] * (1 + 0.5 * shade)).astype(np.float32)


def with_noise(clean, sigma=0.05, impulses=0.0, seed=1):
    rng = np.random.default_rng(seed)
    hit = rng.random(clean.shape) < impulses
    noisy = np.where(hit, rng.integers(0, 2, clean.shape), clean)
    noisy = noisy + np.reshape(sigma, (-1, 1, 1)) * rng.normal(size=clean.shape)
    return noisy.astype(np.float32)


def psnr(clean, estimate):
    return float(-10 * np.log10(np.mean((np.asarray(estimate, float) - clean) ** 2)))
