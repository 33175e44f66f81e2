"""The text of an ENVI header, parsed leniently and written so that every reader agrees on it."""

import contextlib
import json
import re
import textwrap
from typing import Any

from napari_hsi_denoise.formats.metadata.fields import Fields, field_name
from napari_hsi_denoise.formats.metadata.text import number_text

_PROSE = ("description", "coordinate system string")
_LINE_LIMIT = 4000  # GDAL stops reading at a line of 10,000 bytes
_KEY_LINE = re.compile(r"\s*[A-Za-z][\w ]*=")
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')


def is_envi(text: str) -> bool:
    lines = (line.strip() for line in text.split("\n"))
    first = next((line for line in lines if line and line[0] not in ";#"), "")
    has_sizes = all(
        re.search(rf"^[ \t]*{key}[ \t]*=", text, re.I | re.M) for key in ("samples", "lines")
    )
    return first.upper().startswith("ENVI") or has_sizes


def parse(text: str) -> Fields:
    """Fields by lower-case key: text, or a list of texts where the value is in braces."""
    fields: Fields = {}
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
        if value.startswith("{"):
            inside, position = _braced(value, lines, position, prose=key in _PROSE)
            fields[key] = _from_braces(key, inside)
        else:
            fields[key] = value if key in _PROSE else re.sub(r"\s;.*", "", value).strip()
    return fields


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


def _from_braces(key: str, inside: str) -> Any:
    if key in _PROSE:
        return "\n".join(line.strip() for line in inside.strip().split("\n") if line.strip())
    if inside.lstrip().startswith(('("', '[("', "()")):
        with contextlib.suppress(ValueError):
            return json.loads(inside.translate(str.maketrans("()\n", "{} ")))
    items = [" ".join(item.split()) for item in inside.split(",")]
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
