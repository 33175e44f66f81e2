"""Telling a cube from an ordinary image, in the formats that hold either."""

from pathlib import Path

from napari_hsi_denoise.cube import Cube

_SHARED_WITH_NAPARI = ("TIFF", "NumPy", "NumPy archive", "Zarr", "a folder of bands")
_MOST_COLOURS = 4
"""RGBA, and about as many stains as a fluorescence image has."""
_TOO_LARGE_TO_LOAD = 512 << 20
"""napari's reader loads a TIFF or a NumPy file whole. Ours shows the same array without."""
_LABEL_TYPES = ("int32", "uint32", "int64", "uint64")
"""What napari opens as Labels."""


def is_a_cube(cube: Cube, path: Path) -> bool:
    """Whether the file says so. A bare stack of grey images may as well be a film or a volume."""
    if not is_shared_with_napari(cube.metadata["format"]):
        return True
    axes, is_colour, is_microscopy = "", False, False
    if cube.metadata["format"] == "TIFF" and path.suffix.lower() != ".hdr":
        axes, is_colour, is_microscopy = _tiff_layout(path)
    elif path.suffix.lower() == ".hdr":
        return True
    if "processing" in cube.metadata:
        return True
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
    is_named = not cube.metadata.get("variable", "0").split("/")[-1].lstrip("s").isdecimal()
    if is_named and cube.metadata["format"] != "TIFF":  # not a level of a pyramid
        return True
    bands, rows, columns = cube.shape
    if cube.metadata.get("band_axis") == 2:
        return rows == columns or bands < min(rows, columns)
    return bands * rows * columns * cube.data.dtype.itemsize > _TOO_LARGE_TO_LOAD


def is_shared_with_napari(format_name: str) -> bool:
    return format_name in _SHARED_WITH_NAPARI


def _tiff_layout(path: Path) -> tuple[str, bool, bool]:
    """tifffile's letters for the axes, and whether it is in colour and from a microscope."""
    import tifffile

    with tifffile.TiffFile(path) as file:
        first = file.pages.first
        in_colour = first.photometric > tifffile.PHOTOMETRIC.MINISBLACK
        is_colour = in_colour and first.samplesperpixel <= _MOST_COLOURS
        return file.series[0].axes, is_colour, file.is_ome or file.is_imagej or file.is_lsm
