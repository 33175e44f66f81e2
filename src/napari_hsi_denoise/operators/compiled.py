"""How every numba kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` for finite values, cached on disk, releasing the GIL.

    Kernels are serial; `threads` spreads them over the cores. numba's own parallel loops compile
    several times more slowly, cannot be cancelled, and abort when nested in dask's threads.
    """
    compiler = numba.njit(
        cache=True, nogil=True, fastmath=True, error_model="numpy", no_cfunc_wrapper=True
    )
    return cast(Function, compiler(function))
