"""Write under a temporary name and rename, so that a failure leaves earlier files whole."""

import glob
import os
import platform
import shutil
import uuid
import weakref
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import psutil

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats.faults import cause

_LITTER = {".ds_store", "thumbs.db", "desktop.ini", ".directory"}


class HeldFolder:
    """A folder that is being read. If it is replaced, `path` follows the old contents."""

    def __init__(self, path: Path) -> None:
        self.path = path


_held: "weakref.WeakValueDictionary[Path, HeldFolder]" = weakref.WeakValueDictionary()


def hold(folder: Path) -> HeldFolder:
    """Keep a folder's contents for as long as the result lives, as an open file keeps its own."""
    folder = folder.resolve()
    return _held.setdefault(folder, HeldFolder(folder))


def contents(folder: Path) -> list[Path]:
    """What a folder holds, but for the litter that file managers leave in it."""
    return [entry for entry in folder.iterdir() if not is_litter(entry)]


def is_litter(path: Path) -> bool:
    return path.name.lower() in _LITTER or path.name.startswith("._")


def already_exists(path: Path) -> CubeError:
    return CubeError(f"{path} already exists. Choose another name, or use --overwrite.")


@contextmanager
def replacing(path: str | Path, overwrite: bool = True) -> Iterator[Path]:
    """Yield a path at which to make a file or folder; it becomes `path` if nothing is raised."""
    with replacing_together([Path(path)], overwrite=overwrite) as (temporary,):
        yield temporary


@contextmanager
def replacing_together(
    paths: Sequence[Path], stale: Sequence[Path] = (), overwrite: bool = True
) -> Iterator[list[Path]]:
    """`replacing` for files of one folder. The last, a header, never stands by the wrong data.

    `stale` files go in the same step. Without `overwrite`, a file that appeared meanwhile stays.
    """
    targets = [Path(os.path.realpath(path)) for path in paths]
    try:
        with _work_folder(targets[0]) as work:
            temporaries = [work / path.name for path in paths]
            yield temporaries
            for temporary in temporaries:
                _flush(temporary)
            if overwrite and not stale and len(targets) == 1 and temporaries[0].is_file():
                _keep_mode(targets[0], temporaries[0])
                temporaries[0].replace(targets[0])
            else:
                _swap(temporaries, targets, stale, overwrite)
    except OSError as error:
        raise CubeError(
            f"{paths[0]} cannot be written: {cause(error)}. Check the folder, its free space and "
            "your rights, or save under another name."
        ) from error


@contextmanager
def _work_folder(target: Path) -> Iterator[Path]:
    ending = f".{zlib.crc32(platform.node().encode()):x}.partial"
    _remove_abandoned(target, ending)
    folder = _hidden_folder(target, f".{os.getpid()}{ending}")
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _remove_abandoned(target: Path, ending: str) -> None:
    """Remove what killed processes of this machine left while they wrote the same target."""
    for folder in target.parent.glob(f".{glob.escape(target.name[:40])}.*{ending}"):
        owner = folder.name.removesuffix(ending).rpartition(".")[2]
        if owner.isdecimal() and not psutil.pid_exists(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)


def _hidden_folder(target: Path, suffix: str) -> Path:
    # Not `mkdtemp`: on Windows, what is made in its folder keeps that folder's owner-only rights.
    folder = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}{suffix}")
    folder.mkdir()
    return folder


def _flush(path: Path) -> None:
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _keep_mode(target: Path, temporary: Path) -> None:
    if target.is_file() and temporary.is_file():
        shutil.copymode(target, temporary)


def _move_to_new_name(source: Path, destination: Path) -> None:
    """Rename, unless the name is taken. A link decides that in one step, where disks have links."""
    try:
        os.link(source, destination)
    except OSError:
        if os.path.lexists(destination):
            raise already_exists(destination) from None
        source.replace(destination)
    else:
        source.unlink()


def _swap(
    temporaries: list[Path], targets: list[Path], stale: Sequence[Path], overwrite: bool
) -> None:
    """Move the earlier files aside and the new ones in, and undo it all on any failure."""
    earlier = _hidden_folder(targets[0], ".earlier")
    pairs = list(zip(temporaries, targets, strict=True))
    aside = [(file, earlier / f"{n}.{file.name}") for n, file in enumerate(stale) if file.exists()]
    if overwrite:
        aside += [(target, earlier / target.name) for target in targets[::-1] if target.exists()]
    done = []
    try:
        for temporary, target in pairs:
            _keep_mode(target, temporary)
        for source, destination in aside + pairs:
            done.append((source, destination))
            (Path.replace if overwrite else _move_to_new_name)(source, destination)
    except BaseException:
        for source, destination in done[::-1]:
            if not source.exists() and destination.exists():
                destination.rename(source)
        earlier.rmdir()
        raise
    if held := _held.pop(targets[0], None):
        held.path = earlier / targets[0].name
        weakref.finalize(held, shutil.rmtree, earlier, ignore_errors=True)
    else:
        shutil.rmtree(earlier, ignore_errors=True)
