"""TIFF, GeoTIFF, OME-TIFF and ImageJ stacks."""

import json
import math
import struct
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.finding.variables import Container, Variable, stacked
from napari_hsi_denoise.formats.metadata import georeference
from napari_hsi_denoise.formats.metadata.fields import EMBEDDED, Fields
from napari_hsi_denoise.formats.metadata.text import number, number_text
from napari_hsi_denoise.formats.saving.conversion import can_hold
from napari_hsi_denoise.formats.saving.output import Output
from napari_hsi_denoise.formats.tiff import tiff_fields
from napari_hsi_denoise.formats.tiff.tiff_pixels import open_file, series_array

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
MAX_BANDS = 65_535
_STRIP_BYTES = 1 << 18
_AXES = {"Y": "y", "X": "x", "C": "channel", "E": "wavelength", "Z": "depth", "T": "time"}


def open_tiff(path: Path) -> Container:

    file = open_file(path)
    _check_whole(path, file)
    found = tiff_fields.gdal_fields(path)
    if not found.pop(EMBEDDED, False):
        found = tiff_fields.sidecar_fields(path) | found
    container = Container(path, {})
    for index, series in enumerate(file.series):
        if series.dtype.kind == "c":
            raise faults.complex_data(path)
        fields = (found if index == 0 else {}) | tiff_fields.stack_fields(file, index)
        fill = number(fields.get("data ignore value"))
        fill = fill if fill is not None and can_hold(series.dtype, fill) else None
        name = f"series {index}" if len(file.series) > 1 else ""
        opener = partial(series_array, path, file, index, fill)
        dimensions = _dimensions(series)
        container.add(Variable(name, series.shape, series.dtype, opener, dimensions, {}, fields))
    return _with_pages_joined(container, found)


def _check_whole(path: Path, file: Any) -> None:
    """Notice a lost tail, which tifffile only logs before it returns the pages that are left."""
    stream, layout = file.filehandle, file.tiff
    if not len(file.pages):
        raise CubeError(f"{path} is truncated: it holds no image. Copy it again.")
    first = file.pages.first
    if len(first.databytecounts) < math.prod(first.chunked) or not {273, 324, 513} & {
        *first.tags.keys()
    }:
        raise CubeError(f"{path} is truncated: the list of its strips is lost. Copy it again.")
    end = file.pages.next_page_offset
    faults.check_length(path, end + layout.offsetsize)
    stream.seek(end)
    (following,) = struct.unpack(layout.offsetformat, stream.read(layout.offsetsize))
    faults.check_length(path, following + layout.tagnosize if following else 0)
    if following:
        raise CubeError(
            f"{path} is damaged or truncated after page {len(file.pages)}. Copy it again."
        )


def _dimensions(series: Any) -> tuple[str, ...]:
    # tifffile stores a bare (row, column, band) array as pages, one for each row.
    if series.kind == "shaped" and series.axes == "QYX":
        return ()
    return tuple(_AXES.get(axis, "plane") for axis in series.axes)


def _with_pages_joined(container: Container, fields: Fields) -> Container:
    """Pages that were appended one by one are listed as separate series, but are one stack."""
    pages = list(container.variables.values())
    if len(pages) > 1 and {page.shape for page in pages} == {pages[0].shape[:2]}:
        container.variables = {"": replace(stacked("", pages), fields=fields)}
    return container


def write(output: Output, path: Path) -> None:
    import rasterio
    from rasterio.windows import Window

    bands, rows, columns = output.cube.shape
    if bands > MAX_BANDS:
        raise CubeError(f"A TIFF holds at most {MAX_BANDS:,} bands, not {bands:,}. Save as ENVI.")
    transform = output.fields.get("transform")
    profile = {
        "width": columns,
        "height": rows,
        "count": bands,
        "dtype": output.dtype.name,
        "nodata": output.cube.nodata if output.dtype.kind == "f" else _exact(output.cube.nodata),
        "crs": georeference.parse_crs(output.fields.get("crs")),
        "transform": rasterio.Affine.from_gdal(*transform) if transform else None,
        "interleave": "band",
        "photometric": "minisblack",
        "blockysize": min(rows, max(1, _STRIP_BYTES // (columns * output.dtype.itemsize))),
        "bigtiff": "if_safer",
    }
    with rasterio.Env(GDAL_CACHEMAX=32, GDAL_PAM_ENABLED="NO"):
        with warnings.catch_warnings(action="ignore"):
            dataset = rasterio.open(path, "w", "GTiff", **profile)
        with dataset:
            _describe(dataset, output)
            for (part, down, across), block in output.blocks():
                indexes = list(range(part.start + 1, part.stop + 1))
                dataset.write(block, indexes, Window.from_slices(down, across))
                del block  # or it would stay beside the next one
    faults.check_length(path, output.nbytes)  # GDAL only logs a disk that fills as it closes


def _exact(fill: float | None) -> float | None:
    """GDAL is given the fill as a double; one beyond that precision is only in our record."""
    return fill if fill is not None and abs(fill) <= 2**53 else None


def _describe(dataset: Any, output: Output) -> None:
    cube, fields = output.cube, output.fields
    dataset.update_tags(**{EMBEDDED: output.record()})
    if "processing" in fields:
        dataset.update_tags(processing=json.dumps(fields["processing"]))
    if np.any(cube.scale != 1) or np.any(cube.offset):
        dataset.scales = np.broadcast_to(cube.scale, dataset.count).tolist()
        dataset.offsets = np.broadcast_to(cube.offset, dataset.count).tolist()
    for index, band in enumerate(dataset.indexes):
        lists = (key for key in ("wavelength", "fwhm", "bbl") if key in fields)
        items: Fields = {key: number_text(fields[key][index]) for key in lists}
        if "wavelength" in items:
            items["wavelength_units"] = fields.get("wavelength units", "Unknown")
        dataset.update_tags(band, **items)
        if items.get("wavelength_units") == "Nanometers":
            names = {"CENTRAL_WAVELENGTH_UM": "wavelength", "FWHM_UM": "fwhm"}
            imagery = {n: f"{float(items[k]) / 1000:.12g}" for n, k in names.items() if k in items}
            dataset.update_tags(band, ns="IMAGERY", **imagery)
        if "band names" in fields:
            name = "".join(filter(str.isprintable, str(fields["band names"][index])))
            dataset.set_band_description(band, name)
