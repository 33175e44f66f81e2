"""What the two solvers built on the fibered rank share: pacing, and updates in blocks of bands."""

import math
from collections.abc import Callable

import numpy as np

from napari_hsi_denoise.runtime.threads import for_each_slab
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.method import Problem

LARGEST_PENALTY = 1e10
_VALUES_PER_BLOCK = 50_000
_FASTEST_GROWTH = 1.5


def outlier_knee(impulses: float) -> float:
    """In noise levels: where the cost of an error should turn from squared to linear.

    This is close to Huber's minimax value for that share of outliers: 1.3 at 5%, 0.7 at 20%.
    """
    return max(0.4, -0.45 * math.log(max(impulses, 1e-4)))


def growth_over(span: float, iterations: int) -> float:
    """The growth that multiplies a penalty by `span` in `iterations`, if that is not too hasty."""
    return min(max(span, 2) ** (1 / iterations), _FASTEST_GROWTH)


def iterations_over(span: float, growth: float) -> int:
    """How many iterations multiply a penalty by `span`; 100 if it hardly grows."""
    return min(100, round(math.log(max(span, 2)) / math.log(max(growth, 1.001))))


def trusted_entries(problem: Problem) -> Mask:
    """False where the model can infer a missing entry from the rest of its pixel."""
    if problem.missing is None:
        return np.ones((len(problem.noisy), 1, 1), bool)
    return ~problem.missing | problem.missing.all(axis=0)


def update_by_bands(X: Floats, update: Callable[[slice], Floats]) -> float:
    """Set `X[bands] = update(bands)`, in blocks that fit the cache. Returns the relative change."""

    def replace(bands: slice) -> tuple[float, float]:
        new, old = update(bands), X[bands]
        change = new - old
        sizes = float(np.vdot(change, change)), float(max(np.vdot(old, old), np.vdot(new, new)))
        X[bands] = new
        return sizes

    change, size = np.sum(for_each_slab(replace, X, _VALUES_PER_BLOCK), axis=0)
    # An estimate that is still zero has not begun to converge.
    return math.sqrt(change / size) if size else 1.0
