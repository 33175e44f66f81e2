"""The Gaussian posterior mean of groups of patches, in single precision and without the GIL.

NumPy's batched solvers work in double precision and by LU, which takes four times as long.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from numpy.typing import NDArray
from scipy.linalg import cython_blas, cython_lapack

from napari_hsi_denoise.runtime.compiled import inner_kernel, kernel_for
from napari_hsi_denoise.runtime.types import Floats

Integers = NDArray[np.int32]


def _fortran(module: str, name: str, arguments: int) -> Any:
    """Linked by name, not by address, so that kernels which call it can be cached on disk."""
    binding.add_symbol(f"hsi_{name}", get_cython_function_address(module, name))
    return types.ExternalFunction(f"hsi_{name}", types.void(*[types.intp] * arguments))


_ssyrk = _fortran(cython_blas.__name__, "ssyrk", 10)
_sgemm = _fortran(cython_blas.__name__, "sgemm", 13)
_strsm = _fortran(cython_blas.__name__, "strsm", 11)
_spotrf = _fortran(cython_lapack.__name__, "spotrf", 5)

_LETTERS = np.frombuffer(b"LRNT", np.uint8)
_FACTORS = np.array([0, 1, -1], np.float32)


def remove_expected_noise(patches: Floats, pilots: Floats, noise: Floats) -> None:
    """y -= N (C + N)^-1 (y - mean y) in each (group, member, value), for C the pilots' covariance.

    `pilots` is overwritten.
    """
    centred, _, sizes = _prepared(patches, pilots)
    # With N times the members, the pilots' products can stand for their covariance.
    scaled = noise.ravel() * np.float32(patches.shape[1])
    _remove_noise(patches, centred, pilots, scaled, np.empty((2, noise.size), np.float32), sizes)


def keep_expected_signal(patches: Floats, pilots: Floats, variance: float) -> None:
    """The same for white noise, by a system the size of the group, and not of a patch.

    For P the centred pilots, C (C + N)^-1 = Z' Z, where Z = L^-1 P and L L' = P P' + members x N.
    """
    centred, means, sizes = _prepared(patches, pilots)
    system = np.empty((patches.shape[1],) * 2, np.float32)
    _keep_signal(patches, centred, means, pilots, variance, system, sizes)


def _prepared(patches: Floats, pilots: Floats) -> tuple[Floats, Floats, Integers]:
    """Centres the pilots. Returns the centred patches, their means, and the integers for BLAS."""
    groups, members, length = patches.shape
    centred, means = np.empty_like(patches), np.empty((groups, length), np.float32)
    _centre(pilots, pilots, means)
    _centre(patches, centred, means)
    return centred, means, np.array([length, members, 0], np.int32)


@inner_kernel
def _addresses(sizes: Integers) -> tuple[Any, ...]:
    """Of each of the sizes, the factors and the letters, since Fortran takes no values."""
    size, factor = np.intp(sizes.ctypes.data), np.intp(_FACTORS.ctypes.data)
    letter = np.intp(_LETTERS.ctypes.data)
    return (
        size, size + 4, size + 8, factor, factor + 4, factor + 8,
        letter, letter + 1, letter + 2, letter + 3,
    )  # fmt: skip


@kernel_for("f4[:,:,::1], f4[:,:,::1], f4[:,:,::1], f4[::1], f4[:,::1], i4[::1]")
def _remove_noise(
    patches: Floats, centred: Floats, pilots: Floats, noise: Floats, work: Floats, sizes: Integers
) -> None:
    n, k, status, _, one, minus, lower, right, plain, transposed = _addresses(sizes)
    system, gain = work[0].ctypes.data, work[1].ctypes.data
    for g in range(len(patches)):
        for i in range(len(noise)):
            work[0, i] = work[1, i] = noise[i]
        _ssyrk(lower, plain, n, k, one, pilots[g].ctypes.data, n, one, system, n)
        _spotrf(lower, n, system, n, status)
        if sizes[2]:  # the signal is so strong that rounding hides the noise: nothing to remove
            continue
        # OpenBLAS solves from the right more than twice as fast as from the left.
        _strsm(right, lower, transposed, plain, n, n, one, system, n, gain, n)
        _strsm(right, lower, plain, plain, n, n, one, system, n, gain, n)
        detail, patch = centred[g].ctypes.data, patches[g].ctypes.data
        _sgemm(plain, plain, n, k, n, minus, gain, n, detail, n, one, patch, n)


@kernel_for("f4[:,:,::1], f4[:,:,::1], f4[:,::1], f4[:,:,::1], f8, f4[:,::1], i4[::1]")
def _keep_signal(
    patches: Floats,
    centred: Floats,
    means: Floats,
    pilots: Floats,
    variance: float,
    system: Floats,
    sizes: Integers,
) -> None:
    n, k, status, zero, one, _, lower, right, plain, transposed = _addresses(sizes)
    groups, members, length = patches.shape
    square = system.ctypes.data
    for g in range(groups):
        pilot, detail = pilots[g].ctypes.data, centred[g].ctypes.data
        _ssyrk(lower, transposed, k, n, one, pilot, n, zero, square, k)
        for i in range(members):
            system[i, i] += members * variance
        _spotrf(lower, k, square, k, status)
        if sizes[2]:
            continue
        _strsm(right, lower, transposed, plain, n, k, one, square, k, pilot, n)
        _sgemm(transposed, plain, k, k, n, one, pilot, n, detail, n, zero, square, k)
        for member in range(members):
            for i in range(length):
                patches[g, member, i] = means[g, i]
        _sgemm(plain, plain, n, k, k, one, pilot, n, square, k, one, patches[g].ctypes.data, n)


@kernel_for("f4[:,:,::1], f4[:,:,::1], f4[:,::1]")
def _centre(stack: Floats, centred: Floats, means: Floats) -> None:
    groups, count, length = stack.shape
    share = np.float32(1 / count)
    for g in range(groups):
        rows, mean = stack[g], means[g]
        for i in range(length):
            mean[i] = 0
        for row in range(count):
            for i in range(length):
                mean[i] += share * rows[row, i]
        for row in range(count):
            for i in range(length):
                centred[g, row, i] = rows[row, i] - mean[i]
