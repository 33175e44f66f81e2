"""One vocabulary for metadata, ENVI's: every reader fills it and every writer is given it."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_hsi_denoise.cube import Array, Cube
from napari_hsi_denoise.formats.faults import warn
from napari_hsi_denoise.formats.metadata import georeference, wavelengths
from napari_hsi_denoise.formats.metadata.text import number, numbers, plain
from napari_hsi_denoise.formats.metadata.wavelengths import Values

Fields = dict[str, Any]

EMBEDDED = "hsi_metadata"
"""The attribute or variable in which our own files keep their fields, as JSON."""

LAYOUT_KEYS = frozenset(
    {
        *("samples", "lines", "bands", "header offset", "file type", "data type", "interleave"),
        *("byte order", "file compression", "major frame offsets", "minor frame offsets"),
        *("data file", "read procedures"),
    }
)
ORIGIN_KEYS = frozenset({"source", "format", "variable", "candidates", "band_axis"})
VALUE_KEYS = frozenset({"bbl", "data ignore value", "data gain values", "data offset values"})
BAND_KEYS = frozenset({"wavelength", "wavelength units", "fwhm", "fwhm units", "band names"})
MAP_KEYS = frozenset({"map info", "coordinate system string", "crs", "transform"})
REFLECTANCE_FACTOR = "reflectance scale factor"
_KNOWN_KEYS = LAYOUT_KEYS | VALUE_KEYS | BAND_KEYS | MAP_KEYS | {REFLECTANCE_FACTOR}


def field_name(key: str) -> str:
    """A key in lower case, with GDAL's `band_names` spelt as ENVI's `band names`."""
    name = " ".join(key.lower().split())
    spaced = name.replace("_", " ")
    return spaced if spaced in _KNOWN_KEYS else name


def listed(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [str(item) for item in value]
    return [item.strip() for item in str(value).strip("{} \n").split(",")]


def cube_from(data: Array, fields: Fields, path: Path) -> Cube:
    """The cube that (band, row, column) data and a file's fields describe."""
    bands = data.shape[0]
    metadata = {
        f"header {key}" if key in ORIGIN_KEYS else key: value
        for key, value in fields.items()
        if value is not None and (key not in LAYOUT_KEYS or key == "interleave")
    }

    def take(key: str, single: bool = False) -> Values | None:
        if key not in metadata:
            return None
        given = metadata.pop(key)
        values = numbers(given)
        if values is not None and (len(values) == bands or (single and len(values) == 1)):
            return np.broadcast_to(values, bands).copy()
        if values is not None:
            warn(f"{path}: the {key} list has {len(values)} values for {bands} bands; ignored.")
        elif any(listed(given)):
            warn(f"{path}: the {key} list holds something other than numbers; ignored.")
        return None

    if "band names" in metadata:
        metadata["band names"] = listed(metadata["band names"])
        if len(metadata["band names"]) != bands:
            metadata["unmatched band names"] = metadata.pop("band names")
    centres, widths = _spectral_axis(take("wavelength"), take("fwhm", single=True), metadata)
    good = take("bbl")
    scale, offset = _scaling(
        take("data gain values", single=True), take("data offset values", single=True), metadata
    )
    nodata = _fill(metadata.pop("data ignore value", None), data.dtype)
    _locate(metadata)
    bad = np.zeros(bands, bool) if good is None else good == 0
    return Cube(data, centres, widths, bad, nodata, scale, offset, metadata)


def _spectral_axis(
    given: Values | None, widths: Values | None, metadata: Fields
) -> tuple[Values | None, Values | None]:
    """Centres and widths in nm. A list in some other measure stays in `metadata` as it was."""
    units, width_units = metadata.pop("wavelength units", None), metadata.pop("fwhm units", None)
    if given is None and (named := wavelengths.from_names(metadata.get("band names", []))):
        given, units = named[0], named[1] or units
    if given is None:
        return None, widths
    centres, converted = wavelengths.in_nanometres(given, widths, units, width_units)
    if centres is None:
        if np.all(np.abs(given) < 1e30):  # not netCDF's fill
            metadata["wavelength"] = given.tolist()
            metadata["wavelength units"] = str(units or "Unknown")
            if widths is not None:
                metadata["fwhm"] = widths.tolist()
    elif np.array_equal(centres, given) and wavelengths.could_be_wavenumbers(given, units):
        metadata["wavelength units"] = "Unknown"
    return centres, converted


def _scaling(gain: Values | None, offset: Values | None, metadata: Fields) -> tuple[Any, Any]:
    scale = np.ones(1) if gain is None else np.where(np.isfinite(gain) & (gain != 0), gain, 1.0)
    offset = np.zeros(1) if offset is None else np.where(np.isfinite(offset), offset, 0.0)
    factor = number(metadata.get(REFLECTANCE_FACTOR))
    # Some programs state one scale in both ways.
    if factor and np.isfinite(factor) and not np.allclose(scale * factor, 1, rtol=1e-4):
        scale, offset = scale / factor, offset / factor
    return _one_if_equal(scale), _one_if_equal(offset)


def _one_if_equal(values: Values) -> float | Values:
    return float(values[0]) if np.all(values == values[0]) else values


def _fill(given: Any, dtype: np.dtype[Any]) -> float | None:
    values = numbers(given)
    if values is None:
        return None
    fill = float(values[0])
    if dtype.kind == "f" or not fill.is_integer():
        return fill
    exact = listed(given)[0].strip()  # a double cannot hold the largest 64-bit integers
    return int(exact) if exact.lstrip("-").isdecimal() else int(fill)


def _locate(metadata: Fields) -> None:
    """Complete `transform` and `crs` from ENVI's fields."""
    if wkt := metadata.pop("coordinate system string", None):
        metadata.setdefault("crs", ",".join(listed(wkt)) if isinstance(wkt, list) else wkt)
    if "transform" in metadata:
        values = numbers(metadata["transform"])
        if values is not None and len(values) == 6 and np.isfinite(values).all():
            metadata["transform"] = tuple(values.tolist())
        else:
            metadata["header transform"] = metadata.pop("transform")
    if "map info" in metadata:
        metadata["map info"] = map_info = listed(metadata["map info"])
        if transform := georeference.transform_of(map_info):
            metadata.setdefault("transform", transform)
            if "crs" not in metadata and (
                crs := georeference.crs_of(map_info, metadata.get("projection info"))
            ):
                metadata["crs"] = crs


def fields_of(cube: Cube) -> Fields:
    """All that a cube knows but its pixels, as plain values. The inverse of `cube_from`."""
    bands = cube.shape[0]
    fields = {
        name: plain(value)
        for key, value in cube.metadata.items()
        if value is not None
        and (name := field_name(str(key))) not in LAYOUT_KEYS | ORIGIN_KEYS | VALUE_KEYS
    }
    for key in ("band names", "wavelength", "fwhm"):
        if key in fields and len(listed(fields[key])) != bands:
            del fields[key]
    if cube.wavelengths is not None:
        hidden = wavelengths.could_be_wavenumbers(
            cube.wavelengths, fields.get("wavelength units", "nm")
        )
        fields["wavelength units"] = "Unknown" if hidden else "Nanometers"
        fields["wavelength"] = cube.wavelengths.tolist()
        fields.pop("fwhm", None)
    if cube.fwhm is not None:
        fields["fwhm"] = cube.fwhm.tolist()
    if cube.bad_bands.any():
        fields["bbl"] = (~cube.bad_bands).astype(int).tolist()
    if cube.nodata is not None:
        fields["data ignore value"] = plain(cube.nodata)
    scale, offset = np.broadcast_to(cube.scale, bands), np.broadcast_to(cube.offset, bands)
    factor = number(fields.pop(REFLECTANCE_FACTOR, None))
    if factor and np.allclose(scale * factor, 1, rtol=1e-12, atol=0) and not offset.any():
        fields[REFLECTANCE_FACTOR] = factor
    elif np.any(scale != 1) or offset.any():
        fields["data gain values"], fields["data offset values"] = scale.tolist(), offset.tolist()
    _locate(fields)
    return fields


def cropped(fields: Fields, row: int, column: int) -> Fields:
    """The fields of the part of an image that starts at (row, column)."""
    fields = dict(fields)
    if "transform" in fields:
        fields["transform"] = transform = georeference.shifted(fields["transform"], row, column)
        if "map info" in fields:
            fields["map info"] = georeference.map_info_of(transform, None, fields["map info"])
    if row or column:
        for key, shift in (("y start", row), ("x start", column)):
            if (start := number(fields.get(key, 1))) is not None:
                fields[key] = start + shift
        if (points := numbers(fields.get("geo points"))) is not None and len(points) % 4 == 0:
            fields["geo points"] = (points.reshape(-1, 4) - (column, row, 0, 0)).ravel().tolist()
        if (rpc := numbers(fields.get("rpc info"))) is not None and len(rpc) > 2:
            fields["rpc info"] = [rpc[0] - row, rpc[1] - column, *rpc[2:]]
    return plain(fields)


class Record(NamedTuple):
    """What our own files keep under `EMBEDDED`. `shape` is (band, row, column)."""

    fields: Fields
    band_axis: int
    shape: tuple[int, ...]


def embedded(text: Any) -> Record | None:
    try:
        found = json.loads(text)
        return Record(dict(found["fields"]), range(3)[found["band_axis"]], tuple(found["shape"]))
    except (TypeError, ValueError, LookupError):
        return None
