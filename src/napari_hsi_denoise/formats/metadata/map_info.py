"""ENVI's `map info` as people type it, made into the one spelling that every reader knows."""

import math
import re
from collections.abc import Sequence

from napari_hsi_denoise.formats.metadata.text import number, number_text, typed_numbers

# ENVI's name, its spellings, and its size in metres or degrees.
_LENGTHS = (
    ("Meters", r"m|met(er|re)s?", 1.0),
    ("Km", r"km|kilomet(er|re)s?", 1000.0),
    ("Feet", r"(int\w*)?(ft|feet|foot)", 0.3048),
    ("US Feet", r"us(survey)?(ft|feet|foot)|(ft|feet|foot)us", 1200 / 3937),
    ("Yards", r"yd|yards?", 0.9144),
    ("Miles", r"mi|miles?", 1609.344),
    ("Nautical Miles", r"nmi|nauticalmiles?", 1852.0),
)
_ANGLES = (
    ("Degrees", r"(decimal)?deg(ree)?s?|dd", 1.0),
    ("Minutes", r"(arc)?min(ute)?s?", 1 / 60),
    ("Seconds", r"(arc)?sec(ond)?s?", 1 / 3600),
    ("Radians", r"rad(ian)?s?", 180 / math.pi),
)
_DATUMS = {
    "WGS-84": r"d?(wgs|worldgeodeticsystem)(19)?84",
    "North America 1983": r"d?(nad|northamerican?(datum)?)(19)?83",
    "North America 1927": r"d?(nad|northamerican?(datum)?)(19)?27",
}
_SAME_UNIT = 1e-5  # ENVI says Feet for the survey foot too, which is 2e-6 longer
_PLACE = 6  # the reference pixel, its coordinates and the pixel's size


class MapInfoError(ValueError):
    """Says why a `map info` gives no place."""


def split(text: str) -> list[str]:
    """The items between the braces. Commas inside numbers are told by how many there must be."""
    text = re.sub(r"(?i)(rotation\s*=\s*[-+]?\d+),(\d)", r"\1.\2", text)
    tight, loose = (
        [" ".join(item.split()) for item in re.split(commas, text) if item.strip()]
        for commas in ("[,;]", r";|,(?!\d)|(?<!\d),")
    )
    if not tight or _leading(tight) == _expected(tight) or _leading(loose) != _expected(tight):
        return tight
    end = 1 + _leading(loose)
    values = typed_numbers(loose[1:end])
    if values is None:
        return tight
    return [loose[0], *map(number_text, values), *loose[end:]]


def tidied(items: Sequence[str], wkt: str | None) -> list[str]:
    """The items as ENVI spells them, in the unit of `wkt` if that is given."""
    items = [_signed(item) if 3 <= at <= 4 else item for at, item in enumerate(items)]
    if _is_utm(items):
        items = _with_zone(items)
    count = _leading(items)
    if count > _PLACE + (not is_geographic(items)):
        raise MapInfoError("it has too many numbers, as if it had decimal commas")
    if count < _PLACE or not all(math.isfinite(number(item) or 0) for item in items[1:7]):
        raise MapInfoError("it lacks the six numbers of the reference pixel, its place and size")
    if not number(items[5]) or not number(items[6]):
        raise MapInfoError("its pixel size is zero")
    if (angle := option(items, "rotation")) is not None and number(angle) is None:
        raise MapInfoError(f"its rotation, {angle}, is no number")
    for name, form in _DATUMS.items():
        items = [name if re.fullmatch(form, _squeezed(item)) else item for item in items]
    return _with_units(items, wkt)


def option(items: Sequence[str], name: str) -> str | None:
    pairs = (item.lower().partition("=") for item in items)
    return next((v.strip() for k, _, v in pairs if k.strip().rstrip("s") == name.rstrip("s")), None)


def is_geographic(items: Sequence[str]) -> bool:
    return bool(re.match(r"geographic|lat\w*lon|lon\w*lat", _squeezed(items[0])))


def _is_utm(items: Sequence[str]) -> bool:
    return bool(items) and _squeezed(items[0]) in ("utm", "universaltransversemercator")


def _expected(items: Sequence[str]) -> int:
    zoned = _is_utm(items) or _squeezed(items[0]).startswith("stateplane")
    worded = any(re.fullmatch(r"zone.*|\d\d? ?[a-z]+", item, re.I) for item in items[_PLACE + 1 :])
    return _PLACE + (zoned and not worded)


def _leading(items: Sequence[str]) -> int:
    """How many numbers follow the projection's name."""
    return next((n for n, item in enumerate(items[1:]) if number(item) is None), len(items) - 1)


def _squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _signed(coordinate: str) -> str:
    """44.8 W as -44.8."""
    parts = re.fullmatch(r"([\d.]+)\s*°?\s*([NSEW]?)", coordinate, re.I)
    return "-" * (parts[2].upper() in ("S", "W")) + parts[1] if parts else coordinate


def _with_zone(items: list[str]) -> list[str]:
    if _leading(items) not in (_PLACE, _PLACE + 1):
        return items
    zone = re.fullmatch(r"(?:zone\s*)?(-?)(\d+)(?:\.0*)?\s*([a-z]*)", "".join(items[7:8]), re.I)
    if not zone or not 1 <= int(zone[2]) <= 60:
        return items
    rest = items[8:]
    stated = rest and re.fullmatch(r"[ns]|(nor|s[ouü]+)(th|d)(ern)?(hemi\w*)?", _squeezed(rest[0]))
    side = (rest.pop(0) if stated else zone[3] or "s" * len(zone[1])).lower()
    if len(side) == 1 and side != "s":  # a latitude band of the military grid
        side = "n" if side >= "n" else "s"
    hemisphere = {"n": ["North"], "s": ["South"]}.get(side[:1], [])
    return ["UTM", *items[1:7], str(int(zone[2])), *hemisphere, *rest]


def _with_units(items: list[str], wkt: str | None) -> list[str]:
    stated = option(items, "units")
    if stated is None or items[0].lower().startswith(("arbitrary", "pixel")):
        return items
    angular = is_geographic(items)
    kinds = (_ANGLES, _LENGTHS) if angular else (_LENGTHS, _ANGLES)
    own, other = ([u for u in kind if re.fullmatch(u[1], _squeezed(stated))] for kind in kinds)
    if not own and not other:
        raise MapInfoError(f"its unit, {stated}, is not known")
    name, _, size = own[0] if own else kinds[0][0]  # programs write Meters whatever the projection
    wanted = 1.0 if angular else _unit_of(wkt) if own else None
    if wanted is None and name == "US Feet":  # which GDAL does not know
        wanted = 1.0
    target = next((u for u in kinds[0] if wanted and abs(u[2] / wanted - 1) < _SAME_UNIT), None)
    if target and wanted and abs(size / wanted - 1) > _SAME_UNIT:
        scaled = [f"{(number(item) or 0) * size / wanted:.15g}" for item in items[3:7]]
        items, name = [*items[:3], *scaled, *items[7:]], target[0]
    return [f"units={name}" if option([item], "units") is not None else item for item in items]


def _unit_of(wkt: str | None) -> float | None:
    """The metres in a projected coordinate system's unit, which its text names last."""
    sizes = re.findall(r'UNIT\["[^"]*",\s*([\d.eE+-]+)', wkt or "")
    return number(sizes[-1]) if sizes and str(wkt).lstrip().startswith("PROJ") else None
