"""Telling a cube from an ordinary image, in the formats that hold either."""

from pathlib import Path

from napari_hsi_denoise.cube import Cube

_SHARED_WITH_NAPARI = ("TIFF", "NumPy", "NumPy archive", "Zarr", "a folder of bands")
_MOST_COLOURS = 4
"""RGBA, and about as many stains as a fluorescence image has."""
_TOO_LARGE_TO_LOAD = 512 << 20
"""napari's reader loads a TIFF or a NumPy file whole. Ours shows the same array without."""
_WIDEST_PICTURE = 4
"""Times its height. A last axis that is longer still is a spectrum."""
_LABEL_TYPES = ("int32", "uint32", "int64", "uint64")
"""What napari opens as Labels."""


def is_a_cube(cube: Cube, path: Path) -> bool:
    """Whether the file says so. A bare stack of grey images may as well be a film or a volume."""
    kind = cube.metadata["format"]
    is_described = path.suffix.lower() == ".hdr" or "processing" in cube.metadata
    if kind not in _SHARED_WITH_NAPARI or is_described:
        return True
    axes, is_colour, is_microscopy = _tiff_layout(path) if kind == "TIFF" else ("", False, False)
    if cube.bands == 1 or is_colour or (is_microscopy and cube.bands <= _MOST_COLOURS):
        return False
    if cube.spectral_axis is not None or "transform" in cube.metadata:
        return True
    if cube.bands <= _MOST_COLOURS or cube.data.dtype.name in _LABEL_TYPES:
        return False
    if set(axes) & set("CES"):  # channels, wavelengths or samples
        return True
    if cube.planes or set(axes) & set("TZ"):
        return False
    is_pyramid_level = cube.metadata.get("variable", "0").split("/")[-1].lstrip("s").isdecimal()
    return (kind != "TIFF" and not is_pyramid_level) or _is_beyond_napari(cube)


def _is_beyond_napari(bare: Cube) -> bool:
    """Whether napari would show it as streaks, or struggle to load it."""
    bands, rows, columns = bare.shape
    if bare.metadata.get("band_axis") != 2:
        return bands * rows * columns * bare.data.dtype.itemsize > _TOO_LARGE_TO_LOAD
    is_like_a_width = min(rows, columns) <= bands <= _WIDEST_PICTURE * max(rows, columns)
    return rows == columns or not is_like_a_width


def _tiff_layout(path: Path) -> tuple[str, bool, bool]:
    """tifffile's letters for the axes, and whether it is in colour and from a microscope."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        first = file.pages.first
        in_colour = first.photometric > tifffile.PHOTOMETRIC.MINISBLACK
        is_colour = in_colour and first.samplesperpixel <= _MOST_COLOURS
        return file.series[0].axes, is_colour, file.is_ome or file.is_imagej or file.is_lsm
