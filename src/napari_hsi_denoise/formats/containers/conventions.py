"""The CF-style names that HDF5, netCDF and Zarr share, for the programs that read our files."""

import json
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_hsi_denoise.formats.metadata.fields import EMBEDDED
from napari_hsi_denoise.formats.metadata.georeference import wkt_of
from napari_hsi_denoise.formats.metadata.text import number_text
from napari_hsi_denoise.formats.saving.output import Output

CUBE = "cube"
DIMENSIONS = ("band", "y", "x")
_NAMING = ("DIMENSION_LABELS", "_ARRAY_DIMENSIONS", "dimension_names", "dimensions", "dims", "axes")


def dimension_names(attributes: dict[str, Any], count: int) -> tuple[str, ...]:
    """The axes' names, from whichever attribute lists them."""
    for key in (*_NAMING, "DimensionNames", "Dimension_Labels"):
        names = attributes.get(key)
        if isinstance(names, str):
            names = re.findall(r"\w+", names)
        if isinstance(names, list) and len(names) == count:
            return tuple(str(n.get("name", "") if isinstance(n, dict) else n) for n in names)
    return ()


def cube_attributes(output: Output) -> dict[str, Any]:
    cube, fields = output.cube, output.fields
    attributes: dict[str, Any] = {EMBEDDED: output.record()}
    # CF allows one scale for all bands; a scale for each is only in the record above.
    if np.size(cube.scale) == np.size(cube.offset) == 1 and (cube.scale, cube.offset) != (1, 0):
        attributes["scale_factor"] = np.asarray(cube.scale, float).item()
        attributes["add_offset"] = np.asarray(cube.offset, float).item()
    if "processing" in fields:
        attributes["processing"] = json.dumps(fields["processing"])
    if "transform" in fields:
        attributes["grid_mapping"] = "spatial_ref"
    return attributes


def companions(output: Output) -> dict[str, tuple[NDArray[Any], str | None, dict[str, Any]]]:
    """The small variables beside the cube: for each name its values, dimension and attributes."""
    fields = output.fields
    bands, rows, columns = output.cube.shape
    x, y = np.arange(columns) + 0.5, np.arange(rows) + 0.5
    found: dict[str, tuple[NDArray[Any], str | None, dict[str, Any]]] = {}
    if transform := fields.get("transform"):
        mapping = {"GeoTransform": " ".join(map(number_text, transform))}
        if wkt := fields.get("crs") and wkt_of(str(fields["crs"])):
            mapping |= {"crs_wkt": wkt, "spatial_ref": wkt}
        found["spatial_ref"] = np.array(0, np.int32), None, mapping
        if not transform[2] and not transform[4]:
            x, y = transform[0] + transform[1] * x, transform[3] + transform[5] * y
    for name, values in zip(DIMENSIONS, (np.arange(1, bands + 1), y, x), strict=True):
        found[name] = values, name, {}
    unit = str(fields.get("wavelength units", "Nanometers")).replace("Nanometers", "nm")
    for name in ("wavelength", "fwhm", "bbl"):
        if name in fields:
            attributes = {} if name == "bbl" else {"units": unit}
            found[name] = np.array(fields[name], float, ndmin=1), "band", attributes
    return found
