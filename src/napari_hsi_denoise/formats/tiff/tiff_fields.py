"""A TIFF's metadata, from all the places where programs keep it."""

import contextlib
import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_hsi_denoise.formats.faults import warn
from napari_hsi_denoise.formats.metadata.fields import Fields, field_name, listed
from napari_hsi_denoise.formats.metadata.location import POINTS, POINTS_CRS, RPC
from napari_hsi_denoise.formats.metadata.record import EMBEDDED
from napari_hsi_denoise.formats.metadata.text import numbers, plain, simple_name
from napari_hsi_denoise.formats.raw import envi_header, pairs

_BAND_ITEMS = {
    "wavelength": (
        "wavelength",
        "wavelengths",
        "centrewavelength",
        "centralwavelength",
        "centerwavelength",
        "centralwavelengthum",
    ),
    "fwhm": ("fwhm", "fwhmum"),
    "bbl": ("bbl",),
}
_RPC_ITEMS = (
    *(
        f"{of}_{what}"
        for what in ("OFF", "SCALE")
        for of in ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
    ),
    *(f"{of}_{part}_COEFF" for of in ("LINE", "SAMP") for part in ("NUM", "DEN")),
)
_ENMAP_IMAGE = re.compile(r"(.*)SPECTRAL_IMAGE(_VNIR|_SWIR)?(_COG)?", re.I)
_ENMAP_ITEMS = {
    "wavelength": "wavelengthCenterOfBand",
    "fwhm": "FWHMOfBand",
    "data gain values": "GainOfBand",
    "data offset values": "OffsetOfBand",
}


def gdal_fields(path: Path) -> Fields:
    """What GDAL finds: the map, fill and scale, and items from the file and its .aux.xml."""
    import rasterio

    with (
        warnings.catch_warnings(action="ignore"),
        contextlib.suppress(rasterio.RasterioIOError),
        rasterio.open(path.absolute(), driver="GTiff") as dataset,
    ):
        return _dataset_fields(dataset)
    return {}


def _dataset_fields(dataset: Any) -> Fields:
    items = dataset.tags() | dataset.tags(ns="ENVI")
    fields: Fields = envi_header.with_usual_keys(
        {
            field_name(key): listed(value) if value.startswith("{") and key != EMBEDDED else value
            for key, value in items.items()
            if not key.startswith(("TIFFTAG_", "AREA_OR_POINT"))
        }
    )
    fields |= _band_fields(dataset)
    if any(scale != 1 for scale in dataset.scales) or any(dataset.offsets):
        fields |= {"data gain values": dataset.scales, "data offset values": dataset.offsets}
    if dataset.nodata is not None:  # in a list, bands that differ are warned of
        fills = [fill for fill in dataset.nodatavals if fill is not None]
        fields["data ignore value"] = fills[0] if len(np.unique(fills)) == 1 else fills
    elif "nodata_values" in fields:
        fields["data ignore value"] = fields.pop("nodata_values").split()
    if len(set(dataset.units)) == 1 and dataset.units[0]:
        fields["units"] = dataset.units[0]
    if not dataset.transform.is_identity:
        fields["transform"] = dataset.transform.to_gdal()
    if dataset.crs:
        fields["crs"] = dataset.crs.to_wkt()
    points, crs = dataset.gcps
    if points:
        fields[POINTS] = [n for p in points for n in (p.row, p.col, p.x, p.y, p.z or 0.0)]
        fields[POINTS_CRS] = crs.to_wkt() if crs else None
    rpc = dataset.tags(ns="RPC")
    if all(key in rpc for key in _RPC_ITEMS):
        scalars = [rpc[key].split()[0] for key in _RPC_ITEMS[:10]]  # a unit may follow
        fields[RPC] = plain(numbers([*scalars, *(rpc[key] for key in _RPC_ITEMS[10:])]))
    return fields


def _band_fields(dataset: Any) -> Fields:
    bands = [
        {
            simple_name(key): value
            for key, value in (dataset.tags(band, ns="IMAGERY") | dataset.tags(band)).items()
        }
        for band in dataset.indexes
    ]
    fields: Fields = {}
    for key, names in _BAND_ITEMS.items():
        name = next((name for name in names if all(name in band for band in bands)), None)
        if name:
            fields[key] = [band[name] for band in bands]
            stated = bands[0].get(f"{key}units", bands[0].get(f"{key}unit"))
            if unit := "um" if name.endswith("um") else stated:
                fields[f"{key} units"] = unit
    if any(dataset.descriptions):
        fields["band names"] = [name or "" for name in dataset.descriptions]
    return fields


def enmap_fields(path: Path, bands: int) -> Fields:
    """The bands of an EnMAP image, from the METADATA.XML of its product."""
    if not (name := _ENMAP_IMAGE.fullmatch(path.stem)):
        return {}
    beside = pairs.files_like(path, f"{name[1]}METADATA.XML")
    described = []
    with contextlib.suppress(ElementTree.ParseError, ValueError):
        root = ElementTree.fromstring(min(beside).read_bytes())
        described = root.findall(".//{*}bandCharacterisation/{*}bandID")
    # Level 1B has an image for each detector, and one list with the VNIR bands first.
    part = {"_VNIR": slice(bands), "_SWIR": slice(-bands, None)}.get((name[2] or "").upper())
    described = described[part] if part else described
    if len(described) != bands:
        warn(
            f"{path}: no METADATA.XML of {bands} bands is beside it to give wavelengths and gains."
        )
        return {}
    fields = {
        k: [band.findtext(f"{{*}}{tag}") for band in described] for k, tag in _ENMAP_ITEMS.items()
    }
    return {key: values for key, values in fields.items() if all(values)}


def sidecar_fields(path: Path) -> Fields:
    """The fields of an ENVI header that describes this TIFF and no raw file of the same name."""
    header = pairs.header_of(path)
    fields = envi_header.parse(pairs.header_text(header)) if header else {}
    if header and "tiff" not in str(fields.get("file type")).lower():
        return fields if pairs.data_files_of(header) == [path] else {}
    return fields
