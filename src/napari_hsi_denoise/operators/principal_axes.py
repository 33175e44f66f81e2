"""The principal axes of many small scatter matrices, found no more exactly than they are known."""

import numpy as np

from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.types import Floats

# Jacobi's method converges quadratically, so this only ends a matrix that rounding keeps astir.
_MOST_SWEEPS = 8


def principal_axes(scatters: Floats, negligible: float) -> Floats:
    """Orthonormal rows for each symmetric matrix, along which only `negligible` covariance is left.

    Rotations stop there, which takes a fraction of LAPACK's time. `scatters` is overwritten.
    """
    axes = np.zeros_like(scatters)
    _rotate(scatters, negligible, axes)
    return axes


@kernel_for("f4[:,:,::1], f8, f4[:,:,::1]")
def _rotate(scatters: Floats, negligible: float, axes: Floats) -> None:
    count, size, _ = scatters.shape
    one = np.float32(1)
    for g in range(count):
        matrix, rows = scatters[g], axes[g]
        for p in range(size):
            rows[p, p] = 1
        for _ in range(_MOST_SWEEPS):
            turned = False
            for p in range(size):
                for q in range(p + 1, size):
                    shared = matrix[p, q]
                    if abs(shared) <= negligible:
                        continue
                    turned, first, second = True, matrix[p, p], matrix[q, q]
                    slant = (second - first) / (shared + shared)
                    tangent = np.copysign(one, slant) / (abs(slant) + np.sqrt(one + slant * slant))
                    cosine = one / np.sqrt(one + tangent * tangent)
                    sine = tangent * cosine
                    for at in range(np.uint64(size)):
                        a, b = matrix[p, at], matrix[q, at]
                        matrix[p, at] = matrix[at, p] = cosine * a - sine * b
                        matrix[q, at] = matrix[at, q] = sine * a + cosine * b
                        a, b = rows[p, at], rows[q, at]
                        rows[p, at], rows[q, at] = cosine * a - sine * b, sine * a + cosine * b
                    matrix[p, p], matrix[q, q] = first - tangent * shared, second + tangent * shared
                    matrix[p, q] = matrix[q, p] = 0
            if not turned:
                break
