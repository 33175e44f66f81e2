"""Weighted least squares for many pixels at once, each with weights of its own."""

import numpy as np

from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.types import Floats


class PixelFitter:
    """Fits `spectra @ c` to columns with unit noise, under the prior c ~ N(0, `variances`)."""

    def __init__(self, spectra: Floats, variances: Floats) -> None:
        first, second = np.tril_indices(spectra.shape[1])
        self._spectra = np.ascontiguousarray(spectra, np.float32)
        self._precisions = (1 / variances).astype(np.float32)
        # With the products of all pairs of spectra, every normal matrix comes from one GEMM.
        self._pairs = self._spectra[:, first] * self._spectra[:, second]
        self._pairs_both_ways = self._pairs * np.where(first == second, 1, 2).astype(np.float32)

    def __call__(self, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The fitted values and their posterior variances, each (band, pixel)."""
        normal = self._pairs.T @ weights
        right = self._spectra.T @ (weights * values)
        coefficients, work = np.zeros_like(right), np.empty((len(right) + 2, right.shape[1]), "f4")
        _invert_and_solve(normal, self._precisions, right, work, coefficients)
        return self._spectra @ coefficients, self._pairs_both_ways @ normal


@kernel_for("f4[:,::1], f4[::1], f4[:,::1], f4[:,::1], f4[:,::1]")
def _invert_and_solve(
    packed: Floats, ridge: Floats, right: Floats, work: Floats, solution: Floats
) -> None:
    """Invert (matrix + diag(ridge)) in place by the sweep operator, and add its product
    with `right` to `solution`.

    Rows of `packed` are the lower triangle; pixels run along the last axis, so loops vectorise.
    """
    size, pixels = right.shape
    pivot_row, inverse, factor = work, work[size], work[size + 1]
    for k in range(size):
        diagonal = packed[k * (k + 3) // 2]
        for p in range(pixels):
            inverse[p] = np.float32(1) / (max(diagonal[p], np.float32(0)) + ridge[k] + _JITTER)
        for i in range(size):
            high, low = max(i, k), min(i, k)
            source, copy = packed[high * (high + 1) // 2 + low], pivot_row[i]
            for p in range(pixels):
                copy[p] = source[p]
                source[p] *= inverse[p]
        for i in range(size):
            if i != k:
                own = pivot_row[i]
                for p in range(pixels):
                    factor[p] = own[p] * inverse[p]
                for j in range(i + 1):
                    if j != k:
                        target, other = packed[i * (i + 1) // 2 + j], pivot_row[j]
                        for p in range(pixels):
                            target[p] -= factor[p] * other[p]
        for p in range(pixels):
            diagonal[p] = -inverse[p]

    for i in range(size):
        for j in range(i + 1):
            entry = packed[i * (i + 1) // 2 + j]
            for p in range(pixels):
                entry[p] = -entry[p]
            for mirrored in range(1 + (i != j)):
                target, other = solution[j if mirrored else i], right[i if mirrored else j]
                for p in range(pixels):
                    target[p] += entry[p] * other[p]


# Keeps the sweep stable in float32 for a pixel with fewer inliers than spectra.
_JITTER = np.float32(1e-5)
