"""The text of an ENVI header, parsed leniently and written so that every reader agrees on it."""

import contextlib
import json
import re
import textwrap
from pathlib import Path
from typing import Any

from napari_hsi_denoise.formats.faults import warn
from napari_hsi_denoise.formats.metadata import map_info
from napari_hsi_denoise.formats.metadata.fields import (
    KNOWN_KEYS,
    REFLECTANCE_FACTOR,
    VALUE_KEYS,
    Fields,
    field_name,
)
from napari_hsi_denoise.formats.metadata.text import number, number_text
from napari_hsi_denoise.formats.metadata.units import unit_of

_PROSE = ("description", "coordinate system string")
_LINE_LIMIT = 4000  # GDAL stops reading at a line of 10,000 bytes
_KEY_LINE = re.compile(r"\s*[A-Za-z][\w ]*=")
_TITLED_LIST = re.compile(r"(wavelength|wavenumber|raman[ _]shift)s?([ _]*[(\[].*|[ _]\S{1,4})?")
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_NUMERIC = {*VALUE_KEYS, "wavelength", "fwhm", "pixel size", REFLECTANCE_FACTOR}
_DECISIVE = {
    *_NUMERIC,
    "samples",
    "lines",
    "bands",
    "data type",
    "interleave",
    "byte order",
    "header offset",
    "map info",
}
_SYNONYMS = {
    "wavelength": ("wave length", "wl", "wvl", "band centers", "band centres", "center wavelength"),
    "wavelength units": ("wave units", "wl units", "wvl units", "spectral units"),
    "fwhm": ("bandwidth",),
    "bbl": ("bad band list",),
    "data ignore value": ("nodata", "nodata value", "ignore value", "data ignore", "fill value"),
    "data gain values": ("data gain",),
    "data offset values": ("data offset value",),
    REFLECTANCE_FACTOR: ("reflectance scale", "reflectance scaling factor"),
}


def is_envi(text: str) -> bool:
    lines = (line.strip() for line in text.split("\n"))
    first = next((line for line in lines if line and line[0] not in ";#"), "")
    has_sizes = all(
        re.search(rf"^[ \t]*{key}[ \t]*=", text, re.I | re.M) for key in ("samples", "lines")
    )
    return first.upper().startswith("ENVI") or has_sizes


def parse(text: str, path: Path | None = None) -> Fields:
    """Fields by lower-case key: text, or a list of texts where the value is in braces.

    Given its `path`, a header that contradicts itself is warned of.
    """
    written: dict[str, tuple[str, bool]] = {}
    lines = text.split("\n")
    position = 0
    while position < len(lines):
        key, equals, value = lines[position].partition("=")
        position += 1
        key, value = field_name(key), value.strip()
        if not equals or not key or key[0] in ";#":
            continue
        if not value and position < len(lines) and lines[position].lstrip().startswith("{"):
            value, position = lines[position].strip(), position + 1
        if braced := value.startswith("{"):
            value, position = _braced(value, lines, position, prose=key in _PROSE)
        elif key not in _PROSE:
            value = re.sub(r"\s;.*", "", value).strip()
        earlier = written.get(key, (value,))[0]
        if path and key in _DECISIVE and earlier.lower().split() != value.lower().split():
            warn(f"{path} gives '{key}' twice, with different values; took the last.")
        written[key] = value, braced
    written = with_usual_keys(written)
    _take_titled_list(written)
    bands = number(written.get("bands", ("",))[0])
    return {
        key: _from_braces(key, value, bands) if braced else value
        for key, (value, braced) in written.items()
    }


def _take_titled_list(written: dict[str, tuple[str, bool]]) -> None:
    """A list under a key such as `wavelength (nm)` or `wavenumbers` is the spectral axis."""
    for key, (_, braced) in list(written.items()):
        if braced and "wavelength" not in written and _TITLED_LIST.fullmatch(key) and unit_of(key):
            written["wavelength"], written["wavelength units"] = written.pop(key), (key, False)


def with_usual_keys(fields: Fields) -> Fields:
    """Plurals, run-together words and common synonyms as ENVI's keys, where those are not given."""
    usual = {key: _USUAL.get(_stem(key), key) for key in fields}
    return {key if usual[key] in fields else usual[key]: value for key, value in fields.items()}


def _stem(key: str) -> str:
    return re.sub(r"s\b|[\W_]", "", key.replace("_", " "))


_USUAL = {
    _stem(spelling): key
    for key in KNOWN_KEYS - {"crs", "transform"}
    for spelling in (key, *_SYNONYMS.get(key, ()))
}


def _braced(first: str, lines: list[str], start: int, prose: bool) -> tuple[str, int]:
    """The text inside the braces that `first` opens, and the line after them."""
    parts, position = [first[1:]], start
    while "}" not in parts[-1]:
        line = lines[position] if position < len(lines) else None
        if line is None or ("{" in line and _KEY_LINE.match(line) and not prose):
            # Never closed: the value ends at the next key.
            end = next((i for i in range(start, position) if _KEY_LINE.match(lines[i])), position)
            return "\n".join([first[1:], *lines[start:end]]), end
        position += 1
        if not line.lstrip().startswith(";") or (prose and "}" in line):
            parts.append(line if prose else re.sub(r"\s;[^}]*$", "", line))
    inside, _, _ = "\n".join(parts).rpartition("}")
    if prose and re.search(r"^\s*samples\s*=.*^\s*data type\s*=.*\{", inside, re.I | re.M | re.S):
        return _braced(first, lines, start, prose=False)  # that brace closed a later list
    return inside, position


def _from_braces(key: str, inside: str, bands: float | None) -> Any:
    if key in _PROSE:
        return "\n".join(line.strip() for line in inside.strip().split("\n") if line.strip())
    if inside.lstrip().startswith(('("', '[("', "()")):
        with contextlib.suppress(ValueError):
            return json.loads(inside.translate(str.maketrans("()\n", "{} ")))
    if key == "map info":
        return map_info.split(inside)
    items = [" ".join(item.split()) for item in inside.split(",")]
    # Where the count shows that commas between digits are part of the numbers, they stay in them.
    counts = {"pixel size": (2,), "data ignore value": (1,), REFLECTANCE_FACTOR: (1,)}.get(
        key, (bands, 1)
    )
    if key in _NUMERIC:
        parts = re.split(r"[;\s]+|,(?!\d)|(?<!\d),", inside)
        typed, tight = (
            [i for i in each if re.search(r"\d", i)]
            for each in (parts, re.split(r"[,;\s]", inside))
        )
        if (
            len(tight) not in counts
            and len(typed) in counts
            and all(t.count(",") < 2 for t in typed)
            and not re.search(r"\.\d+,\d", inside)
        ):
            return [*typed, *(item for item in items if "=" in item)]
    return items if key == "band names" and items[-1] else [item for item in items if item]


def render(fields: Fields) -> str:
    lines = [f"{key} = {_value(key, value)}" for key, value in fields.items()]
    return "\n".join(["ENVI", *lines, ""])


def safe_key(key: str) -> str:
    """The key, or if it had to be cleaned, a name that cannot be one of ENVI's own."""
    cleaned = " ".join(re.sub(r"[={};]|^#", " ", _one_line(key))[:200].split())
    return key if cleaned == key != "" else f"header {cleaned}".strip()


def _value(key: str, value: Any) -> str:
    items = value if isinstance(value, list) else [value]
    if any(isinstance(item, dict) for item in items):
        return _in_braces(_json(value))
    if isinstance(value, list):
        texts = [_one_line(item).replace(",", ";").lstrip(";") for item in value]
        lines = [", ".join(texts[start : start + 8]) for start in range(0, len(texts), 8)]
        return "{" + ",\n ".join(map(_wrapped, lines)).replace(" ;", ";") + "}"
    text = _one_line(value)
    return _in_braces(text) if key in _PROSE or len(text) > _LINE_LIMIT // 2 else text


def _one_line(value: Any) -> str:
    text = number_text(value) if isinstance(value, float) else str(value)
    text = "".join(char if char.isprintable() else " " for char in text)
    return " ".join(text.translate(str.maketrans("{}", "()")).split())


def _in_braces(text: str) -> str:
    return "{" + _wrapped(text) + "}"


def _wrapped(text: str) -> str:
    if len(text.encode()) <= _LINE_LIMIT:
        return text
    return "\n ".join(textwrap.wrap(text, _LINE_LIMIT // 2, break_on_hyphens=False))


def _json(value: Any) -> str:
    """JSON with parentheses for braces, since a header's braces cannot nest."""
    escapes = {ord(char): f"\\u{ord(char):04x}" for char in "(){};="}
    text = _JSON_STRING.sub(lambda string: string[0].translate(escapes), json.dumps(value))
    return text.translate(str.maketrans("{}", "()"))
