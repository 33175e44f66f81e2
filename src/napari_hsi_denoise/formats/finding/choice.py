"""Choose the cube among a container's variables, and its band axis, and say what was guessed."""

import re
from collections import defaultdict

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.finding import lookup
from napari_hsi_denoise.formats.finding.axes import guess_band_axis, named_band_axis, role_of
from napari_hsi_denoise.formats.finding.variables import Container, Variable, stacked
from napari_hsi_denoise.formats.metadata.fields import (
    BAND_KEYS,
    EMBEDDED,
    MAP_KEYS,
    Fields,
    cube_from,
    embedded,
)
from napari_hsi_denoise.formats.metadata.text import numbers, simple_name
from napari_hsi_denoise.formats.windows import cube_data, turned

_ANCILLARY = re.compile(
    r"uncert|unc$|mask|label|^gt|gt$|groundtruth|qual|flag|error|abund|rgb|dark|white|sigma|std"
)
_MAIN = re.compile(r"refl|radiance|rrs|rho|cube|hsi|data|im(g|age)|noisy")


def choose_cube(container: Container, variable: str | None, band_axis: int | None) -> Cube:
    path = container.path
    _stack_numbered(container)
    candidates = sorted(filter(_is_cube, container.variables.values()), key=_rank)
    names = [candidate.name for candidate in candidates]
    chosen = _likeliest(container, candidates) if variable is None else _ask(container, variable)
    record = embedded(chosen.attributes.get(EMBEDDED))
    if record and sorted(record.shape) != sorted(chosen.shape):
        record = None  # another program kept the record while it changed the cube
    if record and band_axis is None:
        band_axis = record.band_axis
    axes = _axes(container, chosen, band_axis)
    shape = tuple(1 if axis is None else chosen.shape[axis] for axis in axes)
    faults.check_claim(path, shape, chosen.dtype)
    fields = record.fields if record else lookup.describe(container, chosen, axes) | chosen.fields
    stored = sorted(axis for axis in axes if axis is not None)
    used = 0 if axes[0] is None else stored.index(axes[0])
    if record and used != record.band_axis:
        fields = without_axes(fields)
    cube = cube_from(cube_data(turned(chosen.array, axes)), fields, path)
    cube.metadata["band_axis"] = used
    if chosen.name:
        cube.metadata |= {"variable": chosen.name, "candidates": names or [chosen.name]}
    return cube


def without_axes(fields: Fields) -> Fields:
    """The fields that stay true when another axis is taken for the bands."""
    bound = BAND_KEYS | MAP_KEYS | {"bbl", "default bands", "interleave"}
    return {key: value for key, value in fields.items() if key not in bound}


def _stack_numbered(container: Container) -> None:
    """Make a cube of maps named as Band1, Band2 or rhos_443, rhos_490, if there is no other."""
    if any(map(_is_cube, container.variables.values())):
        return
    families = defaultdict(list)
    for plane in container.variables.values():
        parts = re.fullmatch(r"(.*?)(\d+(?:\.\d+)?)", plane.name)
        if parts and plane.numeric and len(plane.dimensions) == 2:
            families[parts[1], plane.shape].append((parts[2], plane))
    for (prefix, _), family in families.items():
        if len(family) > 1:
            labels, planes = zip(*sorted(family, key=lambda pair: float(pair[0])), strict=True)
            cube = stacked(f"{prefix}*", list(planes))
            cube.attributes = {k: v for k, v in cube.attributes.items() if "wave" not in k.lower()}
            cube.fields = {"band names": list(labels)}
            container.add(cube)


def _is_cube(variable: Variable) -> bool:
    roles = {role_of(name) for name in variable.dimensions}
    return variable.numeric and (
        len(variable.long_axes) == 3
        or len(variable.shape) == 3
        or (len(variable.shape) > 3 and {"row", "column"} <= roles)
    )


def _rank(variable: Variable) -> tuple[bool, bool, bool, int, bool]:
    name = simple_name(variable.name)
    ancillary = bool(_ANCILLARY.search(name)) or variable.dtype.kind == "b"
    flat = len(variable.long_axes) < 3
    return not variable.preferred, flat, ancillary, -variable.size, not _MAIN.search(name)


def _likeliest(container: Container, candidates: list[Variable]) -> Variable:
    path, variables = container.path, container.variables.values()
    if len(candidates) > 1:
        others = ", ".join(other.name for other in candidates[1:9])
        faults.warn(
            f"{path} holds several cubes; opened '{candidates[0].name}'. "
            f"Set variable to open another: {others}{', ...' * (len(candidates) > 9)}."
        )
    if candidates:
        return candidates[0]
    if any(other.dtype.kind == "c" and len(other.shape) > 2 for other in variables):
        raise faults.complex_data(path)
    maps = [v for v in variables if [*map(role_of, v.dimensions)] == ["row", "column"]]
    if len(maps) == 1:
        return maps[0]
    raise CubeError(
        f"{path} holds no image cube, only {_contents(container)}. "
        "A cube is a 3-D numeric array, or bands x pixels beside nRow and nCol."
    )


def _ask(container: Container, name: str) -> Variable:
    variables, name = container.variables, str(name).strip("/")
    endings = [v for key, v in variables.items() if key.endswith((f"/{name}", f".{name}"))]
    chosen = variables.get(name) or (endings[0] if len(endings) == 1 else None)
    if chosen is None:
        raise CubeError(
            f"{container.path} has no variable '{name}'. It holds {_contents(container)}."
        )
    if chosen.dtype.kind == "c":
        raise faults.complex_data(container.path)
    if not _is_cube(chosen) and not (chosen.numeric and len(chosen.long_axes) == 2):
        raise CubeError(
            f"{container.path}: variable '{name}' is no image cube, being {chosen.dtype} of size "
            f"{faults.sides(chosen.shape) or 1}. Choose among {_contents(container)}."
        )
    return chosen


def _contents(container: Container) -> str:
    largest = sorted(container.variables.values(), key=lambda variable: -variable.size)
    listed = [f"{v.name or 'an array'} ({faults.sides(v.shape) or 1})" for v in largest[:8]]
    return ", ".join(listed + ["..."] * (len(largest) > 8)) or "empty groups or text"


def _axes(container: Container, cube: Variable, band_axis: int | None) -> tuple[int | None, ...]:
    """The stored axes that are the bands, rows and columns."""
    roles = [role_of(name) for name in cube.dimensions] or [None] * len(cube.shape)
    if not _is_cube(cube):
        return None, *(cube.long_axes if len(cube.shape) > 2 else (0, 1))
    # Of more than three axes, keep the image's two, then one that is long and named as the bands.
    kept = sorted(
        range(len(cube.shape)),
        key=lambda a: (roles[a] not in ("row", "column"), cube.shape[a] == 1, roles[a] != "band"),
    )
    kept, dropped = sorted(kept[:3]), [axis for axis in kept[3:] if cube.shape[axis] > 1]
    if dropped:
        names = " and ".join(cube.dimensions[axis] for axis in dropped)
        faults.warn(f"{container.path} has more than three axes; opened the first along {names}.")
    if band_axis is None and cube.dimensions:
        band_axis = named_band_axis([cube.dimensions[axis] for axis in kept])
    if band_axis is None:
        band_axis = _unnamed_band_axis(container, cube, kept)
    band = kept.pop(band_axis)
    if [roles[axis] for axis in kept] == ["column", "row"]:
        kept.reverse()
    return band, *kept


def _unnamed_band_axis(container: Container, cube: Variable, kept: list[int]) -> int:
    shape = tuple(cube.shape[axis] for axis in kept)
    lists = [numbers(cube.fields.get("wavelength"))]
    lists += [values for values, _ in lookup.wavelength_lists(container, cube)]
    lengths = [len(values) for values in lists if values is not None]
    length = next((length for length in lengths if length in shape and length > 1), None)
    fitting = [axis for axis, side in enumerate(shape) if side == length]
    if len(fitting) == 1:
        return fitting[0]
    faults.check_claim(container.path, tuple(sorted(shape)), cube.dtype)
    axis = guess_band_axis(turned(cube.array, kept), container.usual_band_axis)
    if fitting and axis not in fitting:
        axis = fitting[-1]
    faults.warn(
        f"{container.path} does not say which axis of {faults.sides(shape)} holds the bands; "
        f"took axis {axis} ({shape[axis]} bands). Set the band axis if that is wrong."
    )
    return axis
