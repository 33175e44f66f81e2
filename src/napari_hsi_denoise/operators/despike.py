"""A rough removal of outliers, for solvers to start from."""

import numpy as np

from napari_hsi_denoise.operators.compiled import kernel
from napari_hsi_denoise.operators.differences import by_slabs
from napari_hsi_denoise.operators.median import median_3x3
from napari_hsi_denoise.operators.subspace import LeadingSpectra, as_matrix, by_pixels
from napari_hsi_denoise.operators.types import Floats

_ROUNDS = 2
_SHORTEST_LINE = 8
_FEWEST_BANDS = 8
_SAMPLE_PIXELS = 8192


def despike(cube: Floats, rank: int, sigma: float) -> Floats:
    """A copy of `cube` without outliers and stripes, but with its dense noise of level `sigma`.

    Outliers are judged against the 3 x 3 median, and then against fits by `rank` spectra, which
    give back the fine detail that the median took.
    """
    repaired = np.empty_like(cube)

    def replace_by_median(part: slice) -> None:
        median = median_3x3(cube[part])
        distance = np.abs(cube[part] - median)
        some = distance.reshape(len(median), -1)[:, :: median[0].size // 500 | 1]
        limit = np.maximum(3 * sigma, 4 * np.median(some, axis=1))[:, None, None]
        repaired[part] = cube[part] + (distance > limit) * (median - cube[part])

    by_slabs(replace_by_median, cube)
    if len(cube) < _FEWEST_BANDS:
        return repaired

    leading = LeadingSpectra(min(rank, len(cube) // 3))

    def leading_spectra() -> Floats:
        sample = as_matrix(repaired)[:, :: cube[0].size // _SAMPLE_PIXELS | 1]
        return leading.decompose(np.ascontiguousarray(sample))[0]

    strongest = leading_spectra()[:, : (leading.rank + 1) // 2]
    along_columns, along_rows = (_line_offsets(repaired, strongest, axis) for axis in (1, 2))
    noisy = np.empty_like(cube)

    def level_lines(part: slice) -> None:
        offsets = along_columns[part] + along_rows[part]
        noisy[part] = cube[part] - offsets
        repaired[part] -= offsets

    def replace_by_fit(part: slice) -> None:
        block = as_matrix(repaired)[:, part]
        for _ in range(2):
            block = spectra @ (spectra.T @ block)
            _keep_inliers(as_matrix(noisy), part.start, block, sigma)
        as_matrix(repaired)[:, part] = block

    by_slabs(level_lines, cube)
    for _ in range(_ROUNDS):
        spectra = leading_spectra()
        by_pixels(replace_by_fit, cube)
    return repaired


def replace_outliers(cube: Floats, fit: Floats, sigma: float) -> Floats:
    """`cube`, with `fit` in place of the entries that are too far from it."""
    repaired = np.empty_like(cube)

    def replace(part: slice) -> None:
        block = as_matrix(fit)[:, part].copy()
        _keep_inliers(as_matrix(cube), part.start, block, sigma)
        as_matrix(repaired)[:, part] = block

    by_pixels(replace, cube)
    return repaired


def _line_offsets(cube: Floats, spectra: Floats, axis: int) -> Floats:
    """Stripes: the means along `axis` that `spectra` do not explain and that stand out."""
    means = cube.mean(axis=axis)
    if cube.shape[axis] < _SHORTEST_LINE:
        return np.zeros_like(np.expand_dims(means, axis))
    offsets = np.zeros_like(means)
    for _ in range(3):
        centre = np.median(means - offsets, axis=1, keepdims=True)
        excess = means - centre - spectra @ (spectra.T @ (means - offsets - centre))
        offsets = excess * (np.abs(excess) > 4 * np.median(np.abs(excess), axis=1, keepdims=True))
    return np.expand_dims(offsets, axis)


@kernel
def _keep_inliers(noisy: Floats, start: int, fit: Floats, sigma: float) -> None:
    """Overwrite `fit`, (band, pixel), with the columns of `noisy` from `start` where they agree.

    A pixel that fits badly in most bands is unusual rather than corrupt, and gets a wider limit.
    """
    bands, count = fit.shape
    limit = np.zeros(count, np.float32)
    for band in range(bands):
        seen, fitted = noisy[band, start : start + count], fit[band]
        for at in range(count):
            limit[at] += np.sqrt(abs(seen[at] - fitted[at]))
    for at in range(count):
        limit[at] = max(3 * sigma, 2.5 * (limit[at] / bands) ** 2)
    for band in range(bands):
        seen, fitted = noisy[band, start : start + count], fit[band]
        for at in range(count):
            fitted[at] = seen[at] if abs(seen[at] - fitted[at]) < limit[at] else fitted[at]
