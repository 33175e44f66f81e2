"""The Gaussian posterior mean of groups of patches, in single precision and without the GIL.

NumPy's batched solvers work in double precision and by LU, which takes four times as long.
"""

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas, cython_lapack

from napari_hsi_denoise.operators.compiled import kernel
from napari_hsi_denoise.operators.types import Floats


def _fortran(module: str, name: str, arguments: int) -> types.ExternalFunction:
    """Linked by name, not by address, so that kernels which call it can be cached on disk."""
    binding.add_symbol(f"hsi_{name}", get_cython_function_address(module, name))
    return types.ExternalFunction(f"hsi_{name}", types.void(*[types.voidptr] * arguments))


_ssyrk = _fortran(cython_blas.__name__, "ssyrk", 10)
_ssymm = _fortran(cython_blas.__name__, "ssymm", 12)
_sposv = _fortran(cython_lapack.__name__, "sposv", 8)


@kernel
def remove_expected_noise(patches: Floats, pilots: Floats, noise: Floats, white: bool) -> None:
    """y -= N (C + N)^-1 (y - mean y) in each (group, member, value), for C the pilots' covariance.

    `white` says that N is a multiple of the identity. `pilots` is overwritten.
    """
    groups, members, length = patches.shape
    system = np.empty((length, length), np.float32)
    mean = np.empty(length, np.float32)
    n, k, status = np.empty(1, np.int32), np.empty(1, np.int32), np.empty(1, np.int32)
    share, one, minus = np.empty(1, np.float32), np.empty(1, np.float32), np.empty(1, np.float32)
    lower, plain = np.empty(1, np.uint8), np.empty(1, np.uint8)
    n[0], k[0], share[0], one[0], minus[0] = length, members, 1 / members, 1, -1
    lower[0], plain[0] = 76, 78  # "L", which also means left, and "N"
    for g in range(groups):
        patch, work = patches[g], pilots[g]
        _centre(work, work, mean)
        for i in range(length):
            for j in range(length):
                system[i, j] = noise[i, j]
        _ssyrk(
            lower.ctypes, plain.ctypes, n.ctypes, k.ctypes, share.ctypes, work.ctypes, n.ctypes,
            one.ctypes, system.ctypes, n.ctypes,
        )  # fmt: skip
        _centre(patch, work, mean)
        _sposv(
            lower.ctypes, n.ctypes, k.ctypes, system.ctypes, n.ctypes, work.ctypes, n.ctypes,
            status.ctypes,
        )  # fmt: skip
        if status[0]:  # the signal is so strong that rounding hides the noise: nothing to remove
            continue
        if white:
            level = noise[0, 0]
            for member in range(members):
                for i in range(length):
                    patch[member, i] -= level * work[member, i]
        else:
            _ssymm(
                lower.ctypes, lower.ctypes, n.ctypes, k.ctypes, minus.ctypes, noise.ctypes,
                n.ctypes, work.ctypes, n.ctypes, one.ctypes, patch.ctypes, n.ctypes,
            )  # fmt: skip


@kernel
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
