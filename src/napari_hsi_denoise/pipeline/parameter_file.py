"""A method and its parameters as a small text file: flat TOML, read with tolerance for typing."""

import json
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats.metadata.text import decode_text
from napari_hsi_denoise.formats.saving.atomic import replacing
from napari_hsi_denoise.solvers import find_method
from napari_hsi_denoise.solvers.method import Method

SUFFIX = ".toml"
FORMAT_VERSION = 1
AUTOMATIC = "automatic"
LARGEST_FILE = 1 << 20

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_QUOTES = "\"'“”„‘’"


def save_parameters(
    path: str | os.PathLike[str], method: str, parameters: Mapping[str, Any]
) -> None:
    """Write `parameters`, in which None means automatic.

    >>> save_parameters("gentle.toml", "auto", {"strength": 0.5})
    >>> Path("gentle.toml").read_text().splitlines()[1:]
    ['format_version = 1', 'method = "auto"', 'strength = 0.5']
    """
    solver = find_method(method)
    checked = solver.configure(dict(parameters)).values()
    lines = [
        "# Parameters for napari-hsi-denoise. What is left out is estimated from the cube.",
        f"format_version = {FORMAT_VERSION}",
        f'method = "{solver.name}"',
    ]
    for name in parameters:
        if callable(value := checked[name]):
            raise CubeError(f"{name} is a Python function, which a parameter file cannot hold.")
        lines.append(f"{name} = {json.dumps(AUTOMATIC if value is None else value)}")
    with replacing(Path(path)) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def load_parameters(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    r"""The method's name, and the checked values that the file gives.

    >>> _ = Path("typed.toml").write_text("format_version = 1\nmethod = GLLR\nrank = 6")
    >>> load_parameters("typed.toml")
    ('gllr', {'rank': 6})
    """
    try:
        with Path(path).open("rb") as file:
            entries = _entries(decode_text(file.read(LARGEST_FILE)))
        _check_version(entries.pop("format_version", None))
        if "method" not in entries:
            raise CubeError('It names no method; add a line such as method = "auto".')
        solver = find_method(entries.pop("method"))
        return solver.name, parse_parameters(solver, entries)
    except OSError as error:
        raise CubeError(f"{path} cannot be read: {error.strerror}.") from None
    except CubeError as error:
        raise CubeError(f"{path}: {error}") from None


def parse_parameters(method: Method, texts: Mapping[str, str]) -> dict[str, Any]:
    """Values as typed, in a file or after a flag, as checked values of the right types."""
    values: dict[str, Any] = {}
    for name, text in texts.items():
        word = text.strip().lower()
        choices = method.knobs[name].choices if name in method.knobs else ()
        if word in choices:
            values[name] = word
        elif word in (AUTOMATIC, "auto"):
            values[name] = None
        else:
            values[name] = text if choices else _SWITCHES.get(word, _number_or_text(word))
    checked = method.configure(values).values()
    return {name: checked[name] for name in values}


def _number_or_text(word: str) -> int | float | str:
    try:
        return int(word) if word.isdecimal() else float(word.replace("−", "-"))
    except ValueError:
        return word


def _entries(text: str) -> dict[str, str]:
    entries: dict[str, str] = {}
    for number, line in enumerate(unicodedata.normalize("NFKC", text).splitlines(), 1):
        content = line.partition("#")[0].strip().strip("\ufeff\u200b\x1a")
        if not content:
            continue
        entry = re.fullmatch(r"([\w -]+?)\s*[=:]\s*(.+)", content)
        if not entry:
            # A later format may hold anything, and its version is the better explanation.
            _check_version(entries.get("format_version"))
            raise CubeError(f"Line {number} should read name = value, not {content[:40]!r}.")
        name = re.sub("[ -]", "_", entry[1].lower())
        if name in entries:
            raise CubeError(f"Line {number} sets {name} a second time; remove one of them.")
        entries[name] = entry[2].strip(_QUOTES).strip()
    return entries


def _check_version(text: str | None) -> None:
    if text is None:
        raise CubeError(
            f"This is not a parameter file, which starts with format_version = {FORMAT_VERSION}."
        )
    version = _number_or_text(text)
    if not isinstance(version, str) and version > FORMAT_VERSION:
        raise CubeError(
            f"Its format version is {text}, newer than the {FORMAT_VERSION} that this release "
            "reads; update napari-hsi-denoise."
        )
    if version != FORMAT_VERSION:
        raise CubeError(f"format_version is {text!r}; it must be {FORMAT_VERSION}.")
