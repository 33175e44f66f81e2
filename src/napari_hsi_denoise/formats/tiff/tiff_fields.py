"""A TIFF's metadata, from all the places where programs keep it."""

import contextlib
import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_hsi_denoise.formats.metadata import georeference
from napari_hsi_denoise.formats.metadata.fields import (
    EMBEDDED,
    REFLECTANCE_FACTOR,
    Fields,
    embedded,
    field_name,
    listed,
)
from napari_hsi_denoise.formats.metadata.text import numbers, simple_name
from napari_hsi_denoise.formats.raw import envi_header, pairs

_BAND_ITEMS = {
    "wavelength": ("wavelength", "centralwavelength", "centerwavelength", "centralwavelengthum"),
    "fwhm": ("fwhm", "fwhmum"),
    "bbl": ("bbl",),
}
_KEPT_BY_GDAL = {*_BAND_ITEMS, "data gain values", "data offset values"}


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
    record = embedded(items.pop(EMBEDDED, None))
    fields: Fields = {
        field_name(key): listed(value) if value.startswith("{") else value
        for key, value in items.items()
        if not key.startswith(("TIFFTAG_", "AREA_OR_POINT"))
    }
    # GDAL copies our record when it crops, unscales or picks bands, so its own items come first.
    if record:
        fields = {k: v for k, v in record.fields.items() if k not in _KEPT_BY_GDAL}
        if not np.allclose(np.multiply(dataset.scales, fields.get(REFLECTANCE_FACTOR, 0)), 1):
            fields.pop(REFLECTANCE_FACTOR, None)
        fields[EMBEDDED] = True
    fields |= _band_fields(dataset)
    if any(scale != 1 for scale in dataset.scales) or any(dataset.offsets):
        fields |= {"data gain values": dataset.scales, "data offset values": dataset.offsets}
    if dataset.nodata is not None:
        fields["data ignore value"] = dataset.nodata
    if not dataset.transform.is_identity:
        fields["transform"] = dataset.transform.to_gdal()
    if dataset.crs and not (record and georeference.parse_crs(fields.get("crs")) == dataset.crs):
        fields["crs"] = dataset.crs.to_wkt()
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


def stack_fields(file: Any, series: int) -> Fields:
    """Band names and wavelengths of an OME or ImageJ stack, or of tifffile's own description."""
    fields: Fields = {}
    if file.is_ome:
        with contextlib.suppress(ElementTree.ParseError, IndexError):
            image = ElementTree.fromstring(file.ome_metadata).findall("{*}Image")[series]
            channels = [channel.attrib for channel in image.findall(".//{*}Channel")]
            if channels and all("Name" in channel for channel in channels):
                fields["band names"] = [channel["Name"] for channel in channels]
            if channels and all("EmissionWavelength" in channel for channel in channels):
                fields["wavelength"] = [channel["EmissionWavelength"] for channel in channels]
                fields["wavelength units"] = channels[0].get("EmissionWavelengthUnit", "nm")
    elif file.is_imagej or file.is_shaped:
        described = file.imagej_metadata if file.is_imagej else file.shaped_metadata[series]
        for key, value in described.items():
            if re.fullmatch(r"wavelengths?|fwhm", key, re.I) and numbers(value) is not None:
                fields[key.lower().removesuffix("s")] = value
        if "Labels" in described:
            fields["band names"] = [name.split("\n")[0] for name in listed(described["Labels"])]
    return fields


def sidecar_fields(path: Path) -> Fields:
    """The fields of an ENVI header that describes this TIFF and no raw file of the same name."""
    header = pairs.header_of(path)
    fields = envi_header.parse(pairs.header_text(header)) if header else {}
    if header and "tiff" not in str(fields.get("file type")).lower():
        return fields if pairs.data_files_of(header) == [path] else {}
    return fields
