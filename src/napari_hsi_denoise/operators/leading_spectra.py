"""The leading spectra of a (band, pixel) matrix, followed from one iteration to the next."""

from collections.abc import Callable

import numpy as np

from napari_hsi_denoise.runtime.threads import Outcome, parallel_slices
from napari_hsi_denoise.runtime.types import Floats

_CACHED_ENTRIES = 2**17
_SPARE_SPECTRA = 2
_FIRST_STEPS = 3


def by_pixels(task: Callable[[slice], Outcome], cube: Floats) -> list[Outcome]:
    """`task` on runs of pixels, in parallel; each is short enough to stay in the cache."""
    return parallel_slices(task, cube[0].size, max(256, _CACHED_ENTRIES // len(cube)))


def as_matrix(cube: Floats) -> Floats:
    """A (band, pixel) view. The functions here take a cube or such a matrix alike."""
    return cube.reshape(len(cube), -1)


def subtract_product(spectra: Floats, weights: Floats, *cubes: Floats) -> None:
    """Take `spectra @ weights` from each of `cubes`, in place."""

    def subtract(part: slice) -> None:
        product = spectra @ weights[:, part]
        for cube in cubes:
            as_matrix(cube)[:, part] -= product

    by_pixels(subtract, cubes[0])


def coordinates(spectra: Floats, cube: Floats) -> Floats:
    """`spectra.T @ cube`, as a matrix."""
    matrix = as_matrix(cube)
    rows = np.ascontiguousarray(spectra.T, matrix.dtype)
    product = np.empty((len(rows), matrix.shape[1]), matrix.dtype)
    by_pixels(lambda part: np.matmul(rows, matrix[:, part], out=product[:, part]), matrix)
    return product


class LeadingSpectra:
    """A partial SVD by subspace iteration, each call starting where the last one ended.

    It converges as the matrix settles, but slowly for a spectrum that is barely above the noise.
    With `exact`, each call decomposes the bands' whole Gram matrix instead.
    """

    def __init__(self, rank: int, exact: bool = False) -> None:
        self.rank, self._exact = rank, exact
        self._basis: Floats | None = None

    def decompose(self, cube: Floats) -> tuple[Floats, Floats, Floats]:
        """Orthonormal spectra, their singular values, largest first, and their coordinates."""
        matrix = as_matrix(cube)
        if self._exact or self.rank + _SPARE_SPECTRA >= len(matrix):
            basis, weights = np.eye(len(matrix)), matrix
        else:
            basis = self._improved_basis(matrix)
            weights = coordinates(basis, matrix)
        energies, rotation = np.linalg.eigh(gram(weights))
        energies, rotation = energies[::-1][: self.rank], rotation[:, ::-1]
        self._basis = basis @ rotation
        return (
            self._basis[:, : self.rank].astype(matrix.dtype),
            np.sqrt(np.maximum(energies, 0)),
            coordinates(rotation[:, : self.rank], weights),
        )

    def _improved_basis(self, matrix: Floats) -> Floats:
        if self._basis is not None:
            return _power_step(matrix, self._basis)
        basis = np.random.default_rng(0).normal(size=(len(matrix), self.rank + _SPARE_SPECTRA))
        for _ in range(_FIRST_STEPS):
            basis = _power_step(matrix, basis)
        return basis

    def shrink(self, cube: Floats, threshold: float) -> tuple[Floats, Floats]:
        """Two factors of the singular-value shrinkage of `cube`, cut off at `rank`."""
        spectra, values, weights = self.decompose(cube)
        kept = 1 - threshold / np.maximum(values, max(threshold, 1e-30))
        return spectra * kept.astype(cube.dtype), weights


def _power_step(matrix: Floats, basis: Floats) -> Floats:
    rows = np.ascontiguousarray(basis.T, matrix.dtype)
    parts = by_pixels(lambda part: matrix[:, part] @ (rows @ matrix[:, part]).T, matrix)
    return np.linalg.qr(np.sum(parts, axis=0, dtype=np.float64))[0]


def gram(matrix: Floats) -> Floats:
    """`matrix @ matrix.T` in double precision, or weak spectra would be lost in rounding."""

    def product(part: slice) -> Floats:
        block = matrix[:, part].astype(np.float64)
        return block @ block.T

    return np.sum(parallel_slices(product, matrix.shape[1], max(8192, 8 * len(matrix))), axis=0)
