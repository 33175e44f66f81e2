"""The OME-XML of a stack that is stored as one page for each band and plane."""

import math
import re
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.metadata.text import printable
from napari_hsi_denoise.formats.metadata.units import exact_unit
from napari_hsi_denoise.formats.saving.output import Output

_UNITS = {
    "Z": {"nm": "nm", "um": "µm", "mm": "mm", "cm": "cm", "m": "m", "angstrom": "Å"},
    "T": {
        "fs": "fs",
        "ps": "ps",
        "ns": "ns",
        "us": "µs",
        "ms": "ms",
        "s": "s",
        "min": "min",
        "h": "h",
    },
}


def is_ome(path: str | Path) -> bool:
    return Path(path).name.lower().endswith((".ome.tif", ".ome.tiff"))


def description(output: Output) -> bytes:
    import tifffile

    shape, metadata = output.cube.shape, _metadata(output)
    # Names go in afterwards, since most versions of tifffile leave quotation marks unescaped.
    if names := metadata["Channel"].get("Name"):
        metadata["Channel"]["Name"] = [f"#{band}" for band in range(len(names))]
    xml = tifffile.OmeXml()
    *pages, rows, columns = shape
    xml.addimage(output.dtype, shape, (math.prod(pages), 1, 1, rows, columns, 1), **metadata)
    text = xml.tostring(declaration=True)
    return re.sub(r'"#(\d+)"', lambda found: quoteattr(names[int(found[1])]), text).encode()


def _metadata(output: Output) -> dict[str, Any]:
    cube, fields = output.cube, output.fields
    if len(cube.planes) > 2:
        raise CubeError(
            f"{output.path}: OME has two axes for planes, not more. Save as .zarr or .h5."
        )
    if output.dtype.kind in "iu" and output.dtype.itemsize == 8:
        raise CubeError(f"{output.path}: OME has no 64-bit integers. Choose another dtype.")
    if np.any(cube.scale != 1) or np.any(cube.offset):
        faults.warn(
            f"{output.path}: OME states no scale, so other programs will show stored values."
        )
    metadata: dict[str, Any] = {"axes": ""}
    named = [axis.name.upper() for axis in cube.planes]
    spare = [letter for letter in "TZ" if letter not in named]
    for axis, name in zip(cube.planes, named, strict=True):
        letter = name if name in ("T", "Z") and name not in metadata["axes"] else spare.pop(0)
        metadata["axes"] += letter
        unit = _UNITS[letter].get(exact_unit(axis.unit) or axis.unit)
        if axis.step and unit:
            key = "TimeIncrement" if letter == "T" else "PhysicalSizeZ"
            metadata |= {key: abs(axis.step), f"{key}Unit": unit}
    metadata["axes"] += "CYX"
    size = cube.pixel_size
    if size and (unit := _UNITS["Z"].get(exact_unit(size.unit) or "")):
        for key, side in (("PhysicalSizeY", size.height), ("PhysicalSizeX", size.width)):
            metadata |= {key: side, f"{key}Unit": unit}
    channels: dict[str, Any] = {}
    if "band names" in fields:
        channels["Name"] = [*map(printable, fields["band names"])]
    elif spectral := cube.spectral_axis:
        channels["Name"] = [printable(spectral.describe(band)) for band in range(cube.bands)]
    if fields.get("wavelength units") == "Nanometers" and min(fields["wavelength"]) > 0:
        channels["EmissionWavelength"] = fields["wavelength"]
        channels["EmissionWavelengthUnit"] = ["nm"] * cube.bands
    return metadata | {"Channel": channels}
