"""A rough removal of outliers, for solvers to start from."""

import numpy as np

from napari_hsi_denoise.operators.differences import by_slabs
from napari_hsi_denoise.operators.leading_spectra import LeadingSpectra, as_matrix, by_pixels
from napari_hsi_denoise.operators.median import median_3x3
from napari_hsi_denoise.runtime.compiled import kernel
from napari_hsi_denoise.runtime.types import Floats

_ROUNDS = 2
_SHORTEST_LINE = 8
# With fewer bands, a fit by a third as many spectra would lose the scene.
_BANDS_FOR_A_FIT = 8
_SAMPLE_PIXELS = 8192


def despike(cube: Floats, rank: int, sigma: float, impulse_share: Floats) -> Floats:
    """A copy of `cube` without outliers and stripes, but with its dense noise of level `sigma`.

    Outliers are judged against the 3 x 3 median, and then against fits by `rank` spectra, which
    give back the fine detail that the median took. The median replaces at most about twice each
    band's `impulse_share`.
    """
    repaired = np.empty_like(cube)

    def replace_by_median(part: slice) -> None:
        median = median_3x3(cube[part])
        distance = np.abs(cube[part] - median)
        some = distance.reshape(len(median), -1)[:, :: median[0].size // 500 | 1]
        some, count = np.sort(some, axis=1), some.shape[1]
        most = np.minimum(2 * impulse_share[part] * count, count - 1).astype(int)
        rarest = np.where(most, some[np.arange(len(some)), count - 1 - most], np.inf)
        limit = np.maximum(np.maximum(3 * sigma, 4 * some[:, count // 2]), rarest)
        repaired[part] = cube[part] + (distance > limit[:, None, None]) * (median - cube[part])

    by_slabs(replace_by_median, cube)
    if len(cube) < _BANDS_FOR_A_FIT:
        return repaired

    leading = LeadingSpectra(min(rank, len(cube) // 3))

    def leading_spectra() -> Floats:
        sample = as_matrix(repaired)[:, :: cube[0].size // _SAMPLE_PIXELS | 1]
        return leading.decompose(np.ascontiguousarray(sample))[0]

    levelled, lines = np.empty_like(cube), [np.zeros((len(cube), 1, 1), cube.dtype)] * 2

    def level_lines(spectra: Floats) -> None:
        old, means = lines.copy(), [repaired.mean(axis, keepdims=True) for axis in (1, 2)]
        for at in range(2):
            if cube.shape[at + 1] >= _SHORTEST_LINE:
                lines[at] = _stripes(means[at] + old[at], spectra)

        def level(b: slice) -> None:
            np.subtract(cube[b], lines[0][b], out=levelled[b])
            levelled[b] -= lines[1][b]
            for before, now in zip(old, lines, strict=True):
                repaired[b] += before[b] - now[b]

        by_slabs(level, cube)

    def replace_by_fit(part: slice) -> None:
        block = as_matrix(repaired)[:, part]
        for _ in range(2):
            block = spectra @ (spectra.T @ block)
            _keep_inliers(as_matrix(levelled), part.start, block, sigma)
        as_matrix(repaired)[:, part] = block

    # Stripes can make up the weaker spectra, so they are first judged by the stronger half.
    spectra = leading_spectra()[:, : (leading.rank + 1) // 2]
    for _ in range(_ROUNDS):
        level_lines(spectra)
        spectra = leading_spectra()
        by_pixels(replace_by_fit, cube)
    return repaired


def without_outliers(cube: Floats, fit: Floats, sigma: float) -> Floats:
    """`cube`, with `fit` in place of the entries that are too far from it."""
    repaired = np.empty_like(cube)

    def replace(part: slice) -> None:
        block = as_matrix(fit)[:, part].copy()
        _keep_inliers(as_matrix(cube), part.start, block, sigma)
        as_matrix(repaired)[:, part] = block

    by_pixels(replace, cube)
    return repaired


def _stripes(line_means: Floats, spectra: Floats) -> Floats:
    """What `spectra` do not explain of `line_means`, where it stands out in its band."""
    means = as_matrix(line_means)
    offsets = np.zeros_like(means)
    for _ in range(3):
        centre = np.median(means - offsets, axis=1, keepdims=True)
        excess = means - centre - spectra @ (spectra.T @ (means - offsets - centre))
        offsets = excess * (np.abs(excess) > 4 * np.median(np.abs(excess), axis=1, keepdims=True))
    return offsets.reshape(line_means.shape)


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
