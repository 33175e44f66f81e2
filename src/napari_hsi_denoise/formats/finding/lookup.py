"""Find a variable's wavelengths, fill, scale and map under the names that files give them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_hsi_denoise.formats.finding.axes import role_of
from napari_hsi_denoise.formats.finding.variables import Container, Variable
from napari_hsi_denoise.formats.metadata.fields import EMBEDDED, Fields, field_name
from napari_hsi_denoise.formats.metadata.text import number, numbers, simple_name
from napari_hsi_denoise.formats.metadata.wavelengths import unit_of

_WAVELENGTH = (
    r"(?!.*(good|bad|unit|width|fwhm|mask|flag|index|number(of|s?of)))"
    r"(.*(wave?l|wvl|lambda|wavenum|bandcent|cent(er|re|ral)wav|axisscale).*|(c?wl|wv|wave|cw)s?(nm|um)?)"
)
_PER_BAND = {
    "fwhm": r".*(fwhm|bandwidth|bandpass)(s|nm|um)?",
    "bbl": r"bbl|badbandlist|good(wavelengths|bands)",
    "band names": r"(band|channel)(names|labels)",
}
_SCALARS = {
    "data ignore value": r"fillvalue|missingvalue|dataignorevalue|nodata(value|vals)?",
    "data gain values": r"scalefactor|datagainvalues",
    "data offset values": r"addoffset|dataoffsetvalues",
    "reflectance scale factor": r"reflectancescalefactor",
    "map info": r"mapinfo",
    "crs": r"crs(wkt)?|spatialref|coordinatesystemstring",
}
_NOT_CARRIED = re.compile(
    rf"_.*|matlab_.*|dimension_.*|class|name|coordinates|grid_mapping|transform|{EMBEDDED}"
    r"|valid_(min|max|range)|conventions|multiscales|omero|ome",
)
_LONGEST_CARRIED = 20_000


def wavelength_lists(container: Container, cube: Variable) -> Iterator[tuple[Any, Any]]:
    """Each (values, unit) that is named as wavelengths, nearest to the cube first."""
    for name, values, unit in _named(container, cube, _WAVELENGTH):
        if (listed := numbers(values)) is not None:
            stated = "wavenumber" if "wavenum" in name else name[-2:] * name.endswith(("nm", "um"))
            yield listed, unit or stated


def describe(container: Container, cube: Variable, axes: tuple[int | None, ...]) -> Fields:
    """The fields of `cube`, whose stored axes `axes` are its bands, rows and columns."""
    bands = 1 if axes[0] is None else cube.shape[axes[0]]
    dimensions = [cube.dimensions[a] if cube.dimensions and a is not None else "" for a in axes]
    attributes = container.attributes | cube.attributes
    taken = "|".join([_WAVELENGTH, *_PER_BAND.values(), *_SCALARS.values()])
    fields = {
        field_name(key): value
        for key, value in attributes.items()
        if not _NOT_CARRIED.fullmatch(key.lower())
        and not re.fullmatch(taken, simple_name(key))
        and len(str(value)) < _LONGEST_CARRIED
    }
    for key, form in _SCALARS.items():
        # A file's map may belong to another grid, so only the cube's own counts.
        own = cube.attributes if key == "crs" else attributes
        found = [value for name, value in own.items() if re.fullmatch(form, simple_name(name))]
        if found:
            fields[key] = found[-1]
    for _, value, _ in _named(container, cube, r"nodata(value)?|dataignorevalue|fillvalue"):
        if number(value) is not None:
            fields.setdefault("data ignore value", value)
    for key, form in _PER_BAND.items():
        for _, values, unit in _named(container, cube, form):
            if np.size(values) == bands and key not in fields:
                fields[key] = values
                if key == "fwhm" and unit:
                    fields["fwhm units"] = unit
    if centres := _centres(container, cube, bands, dimensions[0]):
        fields["wavelength"] = centres[0]
        if centres[1]:
            fields["wavelength units"] = centres[1]
    return fields | _grid(container, cube, dimensions[1:])


def _named(container: Container, cube: Variable, form: str) -> Iterator[tuple[str, Any, Any]]:
    """The (name, values, unit) of attributes and vectors whose simple name matches `form`."""

    def among(attributes: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
        simple = {simple_name(key): value for key, value in attributes.items()}
        for name, value in simple.items():
            if re.fullmatch(form, name):
                yield name, value, simple.get(f"{name}units", simple.get(f"{name}unit"))

    yield from among(cube.attributes)
    for other in container.near(cube):
        name = simple_name(re.sub(r"[{(][\d,]+[})]$", "", other.name))
        if len(other.long_axes) <= 1 and re.fullmatch(form, name):
            yield name, other.value(), _unit(other)
    yield from among(container.attributes)


def _unit(variable: Variable) -> Any:
    units = (v for k, v in variable.attributes.items() if k.lower() in ("unit", "units"))
    return next(units, None)


def _centres(
    container: Container, cube: Variable, bands: int, dimension: str
) -> tuple[Any, Any] | None:
    named = list(wavelength_lists(container, cube))
    coordinate = _coordinate(container, cube, dimension, bands)
    own = (coordinate.value(), _unit(coordinate)) if coordinate else None
    if own and re.fullmatch(_WAVELENGTH, simple_name(dimension)):
        return own[0], own[1] or "wavenumber" * ("wavenum" in dimension.lower())
    if fitting := [pair for pair in named if len(pair[0]) == bands]:
        return fitting[0]
    if own and ((own[1] and unit_of(own[1])) or _looks_spectral(own[0])):
        return own
    for other in container.near(cube):
        is_vector = other.numeric and other.size == bands and len(other.long_axes) == 1
        if is_vector and role_of(other.name) in (None, "band") and _looks_spectral(other.value()):
            return other.value(), _unit(other)
    return next((pair for pair in named if len(pair[0]) > 1), None)  # its length is reported


def _looks_spectral(values: Any) -> bool:
    """Whether an unnamed vector climbs steadily through the range of nanometres or micrometres."""
    centres = numbers(values)
    if centres is None or len(centres) < 3 or not np.isfinite(centres).all():
        return False
    steps = np.diff(centres)
    steady = np.mean(steps > 0) >= 0.95 and steps.max() <= 40 * np.median(steps)
    low, high = centres.min(), centres.max()
    micrometres = 0.3 <= low < high <= 15 and np.any(centres % 1) and (low < 1.1 or low > 2.5)
    return bool(steady and (250 <= low < high <= 15_000 or micrometres))


def _coordinate(container: Container, cube: Variable, name: str, length: int) -> Variable | None:
    for other in container.near(cube):
        if other.name.rpartition("/")[2] == name and other.shape == (length,) and other.numeric:
            return other
    return None


def _grid(container: Container, cube: Variable, dimensions: list[str]) -> Fields:
    """The map that CF conventions give: a grid mapping, and evenly spaced coordinates."""
    fields: Fields = {}
    wanted = cube.attributes.get("grid_mapping", "spatial_ref")
    for other in container.near(cube):
        if other.name.rpartition("/")[2] == wanted:
            fields["crs"] = other.attributes.get("crs_wkt", other.attributes.get("spatial_ref"))
            fields["transform"] = other.attributes.get("GeoTransform")
            break
    edges = []
    for name in dimensions:
        length = cube.shape[cube.dimensions.index(name)] if name else 0
        coordinate = _coordinate(container, cube, name, length) if length > 1 else None
        centres = numbers(coordinate.value()) if coordinate else None
        if centres is not None and np.isfinite(centres).all():
            step = (centres[-1] - centres[0]) / (length - 1)
            if step and np.allclose(np.diff(centres), step, rtol=0.05, atol=0):
                edges.append((centres[0] - step / 2, step))
    if len(edges) == 2 and simple_name(dimensions[0]) in ("lat", "latitude"):
        fields["crs"] = fields.get("crs") or "EPSG:4326"
    if len(edges) == 2 and fields.get("crs"):
        (y, height), (x, width) = edges
        fields["transform"] = (x, width, 0.0, y, 0.0, height)
    return {key: value for key, value in fields.items() if value is not None}
