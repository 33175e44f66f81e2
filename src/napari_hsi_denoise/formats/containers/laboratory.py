"""How laboratories' HDF5 files name and calibrate their axes: HyperSpy, NeXus and Odemis."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats.finding.axes import role_of
from napari_hsi_denoise.formats.finding.variables import Container, Variable, spaced
from napari_hsi_denoise.formats.metadata.text import number, numbers
from napari_hsi_denoise.formats.metadata.units import quantity_of, unit_of


def _arrays(container: Container) -> Iterator[tuple[str, Variable]]:
    """Each array that could be a cube, with the path of its group."""
    for variable in list(container.variables.values()):
        if len(variable.shape) >= 3:
            yield variable.name.rpartition("/")[0], variable


def hyperspy(container: Container) -> None:
    """Groups named axis-N, of which those that are not navigated make up the signal."""
    for data in list(container.variables.values()):
        group, _, name = data.name.rpartition("/")
        axes = [container.groups.get(f"{group}/axis-{n}", {}) for n in range(len(data.shape))]
        if name != "data" or not axes or not all(axes):
            continue
        signal = [n for n, axis in enumerate(axes) if not axis.get("navigate")]
        for n, axis in enumerate(axes):
            stored = container.value(f"{group}/axis-{n}/axis")
            if coordinate := _hyperspy_coordinate(axis, stored, data.shape[n]):
                data.coordinates[n] = coordinate
        names = [str(axis.get("name", "")).replace("_None_", "") or "plane" for axis in axes]
        if len(signal) == 1:
            if len(axes) < 3:
                held = "a line of spectra" if axes[1:] else "one spectrum"
                raise CubeError(
                    f"{container.path} holds {held}, not a map of spectra, so no image cube."
                )
            names[signal[0]] = "band"
            image = [n for n in range(len(axes)) if n != signal[0]][-2:]
        else:
            image = signal[-2:] or list(range(len(axes)))[-2:]
        if len(image) == 2:
            names[image[0]], names[image[1]] = "y", "x"
        data.dimensions, data.preferred = tuple(names), group.count("/") == 1


def _hyperspy_coordinate(axis: dict[str, Any], stored: Any, length: int) -> Variable | None:
    name, unit = (str(axis.get(key, "")).replace("_None_", "") for key in ("name", "units"))
    values, step = numbers(axis.get("axis", stored)), number(axis.get("scale"))
    if values is not None and len(values) == length:
        return Variable.of(name, values, attributes={"units": unit})
    start = number(axis.get("offset")) or 0
    if not step or "expression" in axis or (step, start, unit_of(unit)) == (1, 0, ""):
        return None
    return spaced(name, length, step, unit, start)


def nexus(container: Container) -> None:
    """NXdata groups, in the present style (`signal` and `axes` on the group) and the older one."""
    for group, data in _arrays(container):
        about = container.groups.get(group, {})
        if about.get("NX_class") != "NXdata":
            continue
        name, count = data.name.rpartition("/")[2], len(data.shape)
        if str(about.get("signal", name)) != name:
            continue
        listed = about.get("axes", data.attributes.get("axes", []))
        listed = re.split("[:,]", listed) if isinstance(listed, str) else listed
        names = [str(each).strip() for each in listed] if len(listed) == count else ["."] * count
        for vector in container.near(data):
            owner, _, own = vector.name.rpartition("/")
            if owner != group or len(vector.shape) != 1 or not vector.numeric:
                continue
            numbered, indexed = (
                number(vector.attributes.get("axis")),
                number(about.get(f"{own}_indices")),
            )
            # `axis` counts from 1, and from either end: the length tells which.
            places: list[Any] = [numbered - 1, count - numbered] if numbered else [indexed]
            places = [names.index(own)] if own in names else places
            fitting = [
                n for at in places for n in range(count) if n == at and data.shape[n] == vector.size
            ]
            for axis in fitting[:1]:
                if names[axis] in (".", own) or vector.attributes.get("primary"):
                    names[axis], data.coordinates[axis] = own, vector
        spectral = [n for n, c in data.coordinates.items() if _is_spectral(c)]
        if len(spectral) == 1 and not any(role_of(each) == "band" for each in names):
            names[spectral[0]] = "band"
        if data.coordinates:
            data.dimensions = tuple("plane" if each == "." else each for each in names)
        data.preferred = "signal" in about or "signal" in data.attributes


def _is_spectral(coordinate: Variable) -> bool:
    named = quantity_of(coordinate.attributes.get("long_name"))
    return bool(named) or unit_of(coordinate.unit) in ("eV", "keV", "meV", "cm-1")


def odemis(container: Container) -> None:
    """Delmic's and SVI's images, beside DimensionScaleX and its kin: each a list, or one step."""
    for group, image in _arrays(container):
        labels = [name.removeprefix("DimensionScale") for name in image.dimensions]
        for axis, label in enumerate(labels):
            if scale := container.variables.get(f"{group}/DimensionScale{label}".lstrip("/")):
                image.dimensions, length = tuple(labels), image.shape[axis]
                if scale.size == length > 1:
                    image.coordinates[axis] = scale
                elif scale.size == 1 and label != "C" and (step := np.ravel(scale.value())[0]):
                    image.coordinates[axis] = spaced(label, length, step, str(scale.unit or ""))


LAYOUTS = (hyperspy, nexus, odemis)
