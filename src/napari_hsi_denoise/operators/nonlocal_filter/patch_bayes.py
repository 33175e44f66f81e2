"""The Gaussian posterior mean of groups of patches, in single precision and without the GIL.

NumPy's batched solvers work in double precision and by LU, which takes four times as long.
"""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas, cython_lapack

from napari_hsi_denoise.runtime.compiled import inner_kernel, kernel_for
from napari_hsi_denoise.runtime.types import Floats


def _fortran(module: str, name: str, arguments: int) -> Any:
    """Linked by name, not by address, so that kernels which call it can be cached on disk."""
    binding.add_symbol(f"hsi_{name}", get_cython_function_address(module, name))
    return types.ExternalFunction(f"hsi_{name}", types.void(*[types.voidptr] * arguments))


_ssyrk = _fortran(cython_blas.__name__, "ssyrk", 10)
_sgemm = _fortran(cython_blas.__name__, "sgemm", 13)
_strsm = _fortran(cython_blas.__name__, "strsm", 11)
_spotrf = _fortran(cython_lapack.__name__, "spotrf", 5)

_LETTERS = np.frombuffer(b"LRNT", np.uint8)


@kernel_for("f4[:,:,::1], f4[:,:,::1], f4[:,::1]")
def remove_expected_noise(patches: Floats, pilots: Floats, noise: Floats) -> None:
    """y -= N (C + N)^-1 (y - mean y) in each (group, member, value), for C the pilots' covariance.

    `pilots` is overwritten.
    """
    groups, members, length = patches.shape
    system, gain = np.empty((length, length), np.float32), np.empty((length, length), np.float32)
    mean = np.empty(length, np.float32)
    integers, floats = np.empty(3, np.int32), np.empty(3, np.float32)
    integers[0], integers[1], floats[0], floats[1], floats[2] = length, members, 1 / members, 1, -1
    n, k, status = integers.ctypes, integers[1:].ctypes, integers[2:].ctypes
    share, one, minus = floats.ctypes, floats[1:].ctypes, floats[2:].ctypes
    lower, right = _LETTERS.ctypes, _LETTERS[1:].ctypes
    plain, transposed = _LETTERS[2:].ctypes, _LETTERS[3:].ctypes
    for g in range(groups):
        patch, work = patches[g], pilots[g]
        _centre(work, work, mean)
        for i in range(length):
            for j in range(length):
                system[i, j] = gain[i, j] = noise[i, j]
        _ssyrk(lower, plain, n, k, share, work.ctypes, n, one, system.ctypes, n)
        _spotrf(lower, n, system.ctypes, n, status)
        if integers[2]:  # the signal is so strong that rounding hides the noise: nothing to remove
            continue
        # OpenBLAS solves from the right more than twice as fast as from the left.
        _strsm(right, lower, transposed, plain, n, n, one, system.ctypes, n, gain.ctypes, n)
        _strsm(right, lower, plain, plain, n, n, one, system.ctypes, n, gain.ctypes, n)
        _centre(patch, work, mean)
        _sgemm(plain, plain, n, k, n, minus, gain.ctypes, n, work.ctypes, n, one, patch.ctypes, n)


@kernel_for("f4[:,:,::1], f4[:,:,::1], f8")
def keep_expected_signal(patches: Floats, pilots: Floats, variance: float) -> None:
    """The same for white noise, by a system the size of the group, and not of a patch.

    For P the centred pilots, C (C + N)^-1 = Z' Z, where Z = L^-1 P and L L' = P P' + members x N.
    """
    groups, members, length = patches.shape
    system, mean = np.empty((members, members), np.float32), np.empty(length, np.float32)
    integers, floats = np.empty(3, np.int32), np.empty(2, np.float32)
    integers[0], integers[1], floats[0], floats[1] = length, members, 1, 0
    n, k, status = integers.ctypes, integers[1:].ctypes, integers[2:].ctypes
    one, zero, square = floats.ctypes, floats[1:].ctypes, system.ctypes
    lower, right = _LETTERS.ctypes, _LETTERS[1:].ctypes
    plain, transposed = _LETTERS[2:].ctypes, _LETTERS[3:].ctypes
    for g in range(groups):
        patch, work = patches[g], pilots[g]
        _centre(work, work, mean)
        _ssyrk(lower, transposed, k, n, one, work.ctypes, n, zero, square, k)
        for i in range(members):
            system[i, i] += members * variance
        _spotrf(lower, k, square, k, status)
        if integers[2]:
            continue
        _strsm(right, lower, transposed, plain, n, k, one, square, k, work.ctypes, n)
        _centre(patch, patch, mean)
        _sgemm(transposed, plain, k, k, n, one, work.ctypes, n, patch.ctypes, n, zero, square, k)
        for member in range(members):
            for i in range(length):
                patch[member, i] = mean[i]
        _sgemm(plain, plain, n, k, k, one, work.ctypes, n, square, k, one, patch.ctypes, n)


@inner_kernel
def _centre(rows: Floats, centred: Floats, mean: Floats) -> None:
    count, length = rows.shape
    share = np.float32(1 / count)
    for i in range(length):
        mean[i] = 0
    for row in range(count):
        for i in range(length):
            mean[i] += share * rows[row, i]
    for row in range(count):
        for i in range(length):
            centred[row, i] = rows[row, i] - mean[i]
