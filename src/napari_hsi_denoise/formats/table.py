"""The table of formats, and how a path is matched to one."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from napari_hsi_denoise.cube import Cube
from napari_hsi_denoise.formats import envi, matlab, npy, raw
from napari_hsi_denoise.formats.variables import Container


@dataclass(frozen=True)
class Format:
    """`read` gives the cube, or a container's variables to choose from.

    `write` takes an `Output` and a temporary path for each of `targets(path)`. `widened` maps the
    types that the format lacks to those that stand in for them.
    """

    name: str
    extensions: tuple[str, ...]
    read: Callable[[Path], Cube | Container]
    signatures: tuple[bytes, ...] = ()
    write: Callable[..., None] | None = None
    written_extensions: tuple[str, ...] = ()
    targets: Callable[[Path], list[Path]] = lambda path: [path]
    interleaves: tuple[str, ...] = ()
    widened: tuple[tuple[str, str], ...] = ()


ENVI = Format(
    "ENVI",
    (".hdr", *raw.DATA_EXTENSIONS, *raw.OTHER_DATA_EXTENSIONS),
    envi.read,
    write=envi.write,
    written_extensions=(".hdr", *raw.DATA_EXTENSIONS),
    targets=envi.targets,
    interleaves=("bsq", "bil", "bip"),
    widened=(("int8", "int16"),),
)
FORMATS = (
    ENVI,
    Format("MATLAB", (".mat",), matlab.open_mat, (b"MATLAB",), matlab.write, (".mat",)),
    Format("NumPy", (".npy",), npy.open_npy, (b"\x93NUMPY",), npy.write, (".npy",)),
    Format("NumPy archive", (".npz",), npy.open_npz),
)


def identify(path: Path) -> Format | None:
    with path.open("rb") as file:
        start = file.read(16)
    for known in FORMATS:
        if start.startswith(known.signatures) or path.suffix.lower() in known.extensions:
            return known
    return ENVI if raw.header_of(path) else None
