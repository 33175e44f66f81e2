"""The references that a camera's software saves beside a capture, known by their names."""

import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

_MARK = re.compile(r"(?<![a-z])(dark|white)[ _-]?(reference|reff?|current)?(?![a-z])")
_EXTENSIONS = (".hdr", ".tif", ".tiff", ".h5", ".mat", ".npy")
"""In order of preference, where one reference is there in several forms."""
_UNNAMED_CAPTURE = re.compile(r"raw\d*|data|capture|image|scene|sample")


@dataclass(frozen=True)
class References:
    """False if there is neither."""

    dark: Path | None = None
    white: Path | None = None

    def __bool__(self) -> bool:
        return bool(self.paths)

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.dark, self.white) if path]


def find_references(capture: str | os.PathLike[str]) -> References:
    """The dark and white references that belong to the file `capture`. No file is opened.

    Specim's `DARKREF_name` and `WHITEREF_name` count, and so do `name_dark` and `name_white`.
    Failing those, a folder's own `darkReference` and `whiteReference` serve all its captures.

    >>> for name in ("core.hdr", "DARKREF_core.hdr", "WHITEREF_core.hdr"):
    ...     Path(name).touch()
    >>> find_references("core.hdr").white.name
    'WHITEREF_core.hdr'
    """
    capture = Path(capture).expanduser()
    try:
        files = [file for file in capture.parent.iterdir() if file.suffix.lower() in _EXTENSIONS]
    except OSError:
        return References()
    files.sort(key=lambda file: (_EXTENSIONS.index(file.suffix.lower()), file.name))
    own = _letters(_name(capture))
    if _is_reference(capture, files):
        return References()
    found: dict[str, Path] = {}
    for wanted in (own, ""):
        for file in files:
            for kind, owner, says_reference in _readings(file):
                # A bare "dark.tif" in a folder of many scenes may be just another scene.
                if owner == wanted and (owner or says_reference or _UNNAMED_CAPTURE.fullmatch(own)):
                    found.setdefault(kind, file)
    return References(**found)


def _is_reference(file: Path, neighbours: list[Path]) -> bool:
    names = {"", *(_letters(_name(other)) for other in neighbours)}
    return any(says_so or owner in names for _, owner, says_so in _readings(file))


def _readings(file: Path) -> list[tuple[str, str, bool]]:
    """For each mark in its name: the kind, whose reference that makes it, and if it says "ref"."""
    name = _name(file)
    return [
        (mark[1], _letters(name[: mark.start()] + name[mark.end() :]), bool(mark[2]))
        for mark in _MARK.finditer(name)
    ]


def _name(file: Path) -> str:
    """Without its extensions, of which a header such as `scan.raw.hdr` has two."""
    return re.sub(r"(\.(raw|img|dat|bil|bip|bsq|ome))?(\.[a-z]\w*)?$", "", file.name.lower())


def _letters(name: str) -> str:
    """macOS lists an accent apart from its letter, however the name was typed."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFC", name))
