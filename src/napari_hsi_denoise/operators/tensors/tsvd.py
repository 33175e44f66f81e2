"""The mode-k t-SVD: an SVD of every slice of a cube's Fourier transform along one axis.

The transform is not normalised, as in the papers.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from napari_hsi_denoise.operators.shrinkage import map_singular_values, shrink, shrink_log
from napari_hsi_denoise.runtime.background import abandonable
from napari_hsi_denoise.runtime.threads import parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Shape

MODE_AXES = (1, 2, 0)
"""The papers' modes 1, 2 and 3 transform along rows, columns and bands."""

_VALUES_PER_TRANSFORM = 200_000
_VALUES_PER_BATCH = 30_000
# In short side² x long side: a slice beyond this takes a good part of a second.
_SLOW_SLICE = 400**3
_FAINT_MODE = 0.02
_FAINT_MODE_PERIOD = 8


def slice_shape(shape: Shape, axis: int) -> tuple[int, int]:
    height, width = (side for at, side in enumerate(shape) if at != axis)
    return height, width


def noise_norm(shape: Shape, axis: int) -> float:
    """The largest singular value of a Fourier slice of white noise with unit variance."""
    return float(np.sqrt(shape[axis]) * np.sqrt(slice_shape(shape, axis)).sum())


def modes_due(weights: Sequence[float], iteration: int) -> list[int]:
    """The modes to update: one of negligible weight has its turn only now and then."""
    faint_too = (iteration + 1) % _FAINT_MODE_PERIOD == _FAINT_MODE_PERIOD // 2
    least = 0 if faint_too else _FAINT_MODE * max(weights)
    return [mode for mode, weight in enumerate(weights) if weight > least]


def shrink_fibered(cube: Floats, axis: int, threshold: float, offset: float | None) -> Floats:
    """The proximal map of the tensor nuclear norm or, given an `offset`, of its log penalty."""
    cut = threshold if offset is None else min(threshold / offset, threshold**0.5)

    def change(values: Floats) -> Floats:
        return shrink(values, cut) if offset is None else shrink_log(values, threshold, offset)

    return map_fourier_slices(cube, axis, lambda slices: map_singular_values(slices, change, cut))


def truncate_fibered(
    cube: Floats, axis: int, rank: int, oversampling: int, random: np.random.Generator
) -> Floats:
    """The randomized t-SVD: an approximation of `cube` whose fibered rank is at most `rank`."""
    height, width = slice_shape(cube.shape, axis)
    if rank >= min(height, width):
        return cube

    def truncate(slices: Floats) -> Floats:
        return map_singular_values(slices, lambda s: s * (np.arange(s.shape[-1]) < rank))

    if rank + oversampling >= min(height, width):
        return map_fourier_slices(cube, axis, truncate)
    probes = random.normal(size=(width, rank + oversampling)).astype(np.complex64)

    def sketch_and_truncate(slices: Floats) -> Floats:
        span = np.linalg.qr(slices @ probes)[0]
        return span @ truncate(span.conj().mT @ slices)

    return map_fourier_slices(cube, axis, sketch_and_truncate)


def map_fourier_slices(cube: Floats, axis: int, change: Callable[[Floats], Floats]) -> Floats:
    """Apply `change` to stacks of slices. It must commute with conjugation: half are skipped."""
    fibers = np.moveaxis(cube, axis, 0)
    length, height, width = fibers.shape
    spectrum = np.empty((length // 2 + 1, height, width), np.complex64)
    slow = min(height, width) * height * width > _SLOW_SLICE

    def forward(part: slice) -> None:
        spectrum[:, part] = fft.rfft(fibers[:, part], axis=0)

    def change_slices(part: slice) -> None:
        slices = spectrum[part]
        spectrum[part] = abandonable(lambda: change(slices)) if slow else change(slices)

    def backward(part: slice) -> None:
        np.moveaxis(changed, axis, 0)[:, part] = fft.irfft(spectrum[:, part], length, axis=0)

    parallel_slices(forward, height, _VALUES_PER_TRANSFORM // (length * width))
    parallel_slices(change_slices, len(spectrum), _VALUES_PER_BATCH // (height * width))
    changed = np.empty(cube.shape, np.float32)
    parallel_slices(backward, height, _VALUES_PER_TRANSFORM // (length * width))
    return changed
