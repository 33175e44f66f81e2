"""The scores of `auto` on made-up cubes, pinned so that a change which costs quality shows."""

import numpy as np
import pytest
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise import add_noise, denoise

CLEAN = clean_cube(40, 56, 64, materials=6)
# Rounding differs between processors, and can tip a few entries' verdicts.
LEEWAY = 0.15


def noisy(case):
    if case == "photons":
        return np.random.default_rng(0).poisson(30 * CLEAN) / 30
    if case == "faint":
        return with_noise(CLEAN, 0.003)
    return add_noise(CLEAN, case)


@pytest.mark.parametrize(
    ("case", "score"),
    [
        ("gauss", 40.20),
        ("light", 51.11),
        ("impulse", 38.68),
        ("uneven", 35.00),
        ("heavy", 35.66),
        ("photons", 33.85),
        ("faint", 64.32),
    ],
)
def test_the_score_does_not_fall(case, score):
    assert psnr(CLEAN, denoise(noisy(case)).denoised) > score - LEEWAY
