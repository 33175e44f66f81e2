"""What microscopes' TIFFs say of their axes: OME, ImageJ, Zeiss LSM and DigitalMicrograph."""

import contextlib
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_hsi_denoise.formats.finding.variables import Variable, spaced
from napari_hsi_denoise.formats.metadata.fields import Fields, listed
from napari_hsi_denoise.formats.metadata.location import pixel_size_field
from napari_hsi_denoise.formats.metadata.record import Record
from napari_hsi_denoise.formats.metadata.text import number, numbers
from napari_hsi_denoise.formats.metadata.units import exact_unit

Steps = dict[str, tuple[Any, str]]
"""The step and unit along the axes x, y, z and t."""

_CENTIMETRE = 3  # a resolution in inches is nearly always a printer's default
_GATAN_UNITS, _GATAN_ORIGINS, _GATAN_STEPS = 65003, 65006, 65009  # each for x, y and z


def describe(image: Variable, file: Any, index: int, record: Record | None) -> None:
    """Add the bands' names and places, the pixel size and the planes' spacing to `image`."""
    page = file.series[index].keyframe
    fields: Fields = {}
    steps = _resolution(page, "cm") if page.resolutionunit == _CENTIMETRE else {}
    if file.is_ome:
        _ome(file, index, fields, steps)
        if record and "band names" not in record.fields:
            fields.pop("band names", None)  # we made them from the spectral axis
    elif file.is_lsm:
        _lsm(file.lsm_metadata, fields, steps)
    elif file.is_imagej:
        _listed(file.imagej_metadata, fields)
        _imagej(file.imagej_metadata, page, fields, steps)
    elif file.is_shaped:
        _listed(file.shaped_metadata[index], fields)
    _gatan(page, image, fields, steps)
    known = {axis: (number(step), unit) for axis, (step, unit) in steps.items()}
    (height, unit), (width, other) = (known.get(axis, (None, "")) for axis in "yx")
    if height and width and unit == other and "transform" not in image.fields:
        fields["pixel size"] = pixel_size_field(height, width, unit)
    for axis, name in enumerate(image.dimensions):
        step, unit = known.get(name, (None, ""))
        # Where there are no channels, the planes are the bands, and their spacing says nothing.
        if name in ("z", "t") and step and len(image.shape) > 3 and "channel" in image.dimensions:
            image.coordinates[axis] = spaced(name, image.shape[axis], step, unit)
    image.fields |= fields


def _resolution(page: Any, unit: str) -> Steps:
    found: Steps = {}
    for axis in "xy":
        pixels, length = page.tags.valueof(f"{axis.upper()}Resolution", (0, 0))
        if pixels:
            found[axis] = (length / pixels / 100, "m") if unit == "cm" else (length / pixels, unit)
    return found


def _ome(file: Any, index: int, fields: Fields, steps: Steps) -> None:
    with contextlib.suppress(ElementTree.ParseError, IndexError):
        image = ElementTree.fromstring(file.ome_metadata).findall("{*}Image")[index]
        pixels = image.findall("{*}Pixels")[0].attrib
        keys = {"t": "TimeIncrement"} | {axis: f"PhysicalSize{axis.upper()}" for axis in "xyz"}
        for axis, key in keys.items():
            if key in pixels:
                steps[axis] = pixels[key], pixels.get(f"{key}Unit", "s" if axis == "t" else "µm")
        channels = [channel.attrib for channel in image.findall(".//{*}Channel")]
        if channels and all("Name" in channel for channel in channels):
            fields["band names"] = [channel["Name"] for channel in channels]
        if channels and all("EmissionWavelength" in channel for channel in channels):
            fields["wavelength"] = [channel["EmissionWavelength"] for channel in channels]
            fields["wavelength units"] = channels[0].get("EmissionWavelengthUnit", "nm")


def _lsm(about: dict[str, Any], fields: Fields, steps: Steps) -> None:
    for axis in "xyz":
        steps[axis] = float(f"{about.get(f'VoxelSize{axis.upper()}', 0) * 1e6:.12g}"), "µm"
    steps["t"] = about.get("TimeIntervall"), "s"
    edges = np.reshape(about.get("ChannelWavelength", []), (-1, 2)) * 1e9
    if len(edges) == about.get("DimensionChannels") and np.all(edges > 0):
        fields |= {"wavelength": edges.mean(1), "fwhm": np.ptp(edges, 1), "wavelength units": "nm"}


def _listed(about: dict[str, Any], fields: Fields) -> None:
    for key, value in about.items():
        if re.fullmatch(r"wavelengths?|fwhm", key, re.I) and numbers(value) is not None:
            fields[key.lower().removesuffix("s")] = value
        elif re.fullmatch(r"wavelengths?[ _]units?", key, re.I):
            fields["wavelength units"] = value
    if "Labels" in about:
        names = [name.split("\n")[0] for name in listed(about["Labels"])]
        fields["band names"] = (
            names[: about.get("channels", 1)] if about.get("channels", 1) > 1 else names
        )


def _imagej(about: dict[str, Any], page: Any, fields: Fields, steps: Steps) -> None:
    unit = str(about.get("unit", "")).replace("\\u00B5", "µ")
    if exact_unit(unit) not in ("", "index") and unit != "inch":
        unit = "µm" if exact_unit(unit) == "um" else unit
        steps |= _resolution(page, unit) | {"z": (about.get("spacing"), about.get("zunit", unit))}
    steps["t"] = about.get("finterval"), str(about.get("tunit", "s"))
    if about.get("cf") == 0 and "c1" in about:  # a calibration by a straight line
        fields |= {"data gain values": about["c1"], "data offset values": about.get("c0", 0)}


def _gatan(page: Any, image: Variable, fields: Fields, steps: Steps) -> None:
    def calibration(at: int) -> list[Any]:
        return [page.tags.valueof(tag + at) for tag in (_GATAN_UNITS, _GATAN_ORIGINS, _GATAN_STEPS)]

    for at, axis in enumerate("xy"):
        unit, _, step = calibration(at)
        if isinstance(unit, str) and unit and isinstance(step, float):
            steps[axis] = step, unit
    unit, origin, step = calibration(2)
    if isinstance(unit, str) and unit and isinstance(step, float) and len(image.shape) == 3:
        fields["wavelength"] = (number(origin) or 0) + step * np.arange(image.shape[0])
        fields["wavelength units"] = unit
