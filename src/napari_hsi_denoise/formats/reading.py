"""Open any supported file as a Cube."""

import os
from pathlib import Path

import numpy as np

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.finding.choice import choose_cube, without_axes
from napari_hsi_denoise.formats.folder import band_files
from napari_hsi_denoise.formats.table import FOLDER, FORMATS, identify
from napari_hsi_denoise.formats.windows import cube_data, turned


def read(
    path: str | os.PathLike[str], *, variable: str | None = None, band_axis: int | None = None
) -> Cube:
    """Open a cube, lazily where its format allows.

    `variable` picks one of several arrays in a file, and `band_axis` says which of the stored
    array's three axes holds the bands. Left out, they are chosen, and a `CubeWarning` says so.
    """
    path = Path(path).expanduser()
    band_axis = None if band_axis is None else checked_axis(band_axis)
    with faults.reading(path):
        if not path.exists():
            raise CubeError(f"{path} does not exist. Check the name and the folder.")
        if not path.is_dir() and not path.stat().st_size:
            raise CubeError(f"{path} is empty, so truncated or never written. Copy it again.")
        identified = identify(path)
        if identified is None:
            raise CubeError(
                f"{path} is not in a known format, and has no header ({path.stem}.hdr) beside it. "
                f"The formats are {', '.join(other.name for other in FORMATS)}."
            )
        known, opened = identified
        found = known.read(opened)
        if isinstance(found, Cube):
            cube = _overruled(found, path, variable, band_axis)
        else:
            cube = choose_cube(found, variable, band_axis)
    cube.metadata |= {"source": str(path.absolute()), "format": known.name}
    return cube


def can_read(path: str | os.PathLike[str]) -> bool:
    """Whether a path looks like one of the formats, without opening the cube."""
    try:
        known, opened = identify(Path(path)) or (None, Path(path))
        return len(band_files(opened)) > 1 if known is FOLDER else known is not None
    except (OSError, ValueError, CubeError):
        return False


def checked_axis(band_axis: int) -> int:
    if not isinstance(band_axis, int | np.integer) or not -3 <= band_axis < 3:
        raise CubeError(f"band_axis must be 0, 1 or 2 (or -1 for the last), not {band_axis!r}.")
    return int(band_axis) % 3


def _overruled(cube: Cube, path: Path, variable: str | None, band_axis: int | None) -> Cube:
    """Apply the user's choices to a format that holds one cube and states its axes."""
    if variable is not None:
        raise CubeError(f"{path} holds one cube and no variable '{variable}'. Leave variable out.")
    if not band_axis:
        return cube
    faults.warn(
        f"{path} states its own band axis. Taking axis {band_axis} of (band, row, column) "
        "instead drops its wavelengths and map."
    )
    data = cube_data(turned(cube.data, [band_axis, 0, 3 - band_axis]))
    metadata = without_axes(cube.metadata) | {"band_axis": band_axis}
    if np.ndim(cube.scale) or np.ndim(cube.offset):
        return Cube(data, nodata=cube.nodata, metadata=metadata)
    return Cube(data, nodata=cube.nodata, scale=cube.scale, offset=cube.offset, metadata=metadata)
