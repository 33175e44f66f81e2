"""Faults in the input, and warnings, as one plain line each."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari_hsi_denoise.cli.console import complain
from napari_hsi_denoise.cube import CubeError, CubeWarning

USER_FAULTS = (CubeError, OSError, MemoryError)


def describe_fault(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory; close other programs and try again."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Each warning as one line, without the place in the code that it came from."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        complain(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", CubeWarning)
        yield
