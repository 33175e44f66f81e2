"""The names under which an ENVI pair can be written without changing what another name opens."""

from collections.abc import Iterator
from pathlib import Path

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats.raw import envi, envi_header, pairs
from napari_hsi_denoise.formats.tiff.tiff import SIGNATURES as TIFF_SIGNATURES

_SELF_DESCRIBING = (*TIFF_SIGNATURES, b"EHFA_HEADER")


def pair_for(path: Path) -> list[Path]:
    """The data file and header to write. Only the pair that `path` belongs to is replaced."""
    named_header = path.suffix.lower() == ".hdr"
    objections = []
    for data, header in _by_header(path) if named_header else _by_data(path):
        objection = _objection(path, data, header)
        if objection is None:
            return [data, header]
        objections.append(objection)
    raise CubeError(f"{path} cannot be written: {objections[0]}. Choose another name.")


def described_by(header: Path) -> list[Path]:
    """The files that fit a header exactly, or else the one that it would be read with."""
    beside = pairs.data_files_of(header) if header.is_file() else []
    fitting = [file for file in beside if envi.fills(file, header)]
    return fitting or [file for file in beside if not _describes_itself(file)][:1]


def _describes_itself(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(16).startswith(_SELF_DESCRIBING)


def _by_data(data: Path) -> Iterator[tuple[Path, Path]]:
    yield data, pairs.header_of(data) or data.with_suffix(".hdr")
    yield data, data.with_name(f"{data.name}.hdr")


def _by_header(header: Path) -> Iterator[tuple[Path, Path]]:
    for data in described_by(header)[:1]:
        if data.suffix.lower() in pairs.DATA_EXTENSIONS or envi.fills(data, header):
            yield data, header
            return
    if Path(header.stem).suffix.lower() in pairs.DATA_EXTENSIONS:
        yield header.with_suffix(""), header
        return
    for extension in pairs.DATA_EXTENSIONS:
        yield header.with_suffix(extension), header


def _objection(named: Path, data: Path, header: Path) -> str | None:
    """What writing this pair would do to a file that the user did not name."""
    described = described_by(header)
    own = [file for file in described if pairs.same_file(file, data)]
    if data != named and data.exists() and not own:
        return f"it would replace {data.name}, which is not its data file"
    # A header that is named is given up, but not one that several data files share.
    if (header != named or own) and (others := [file for file in described if file not in own]):
        return f"{header.name} also describes {others[0].name}"
    if header != named and header.exists() and not own and not _is_orphan(header):
        return f"it would replace {header.name}, which is not its header"
    before = pairs.files_like(header, header.name.partition(".")[0])
    after = [*(file for file in before if not pairs.same_file(file, header)), header]
    if (taken := pairs.header_among(data, after)) != header:
        return f"{data.name} would be read with {taken and taken.name}"
    for file in before:
        if pairs.same_file(file, data) or not pairs.may_be_data(file, header):
            continue
        earlier = pairs.header_among(file, before)
        if pairs.header_among(file, after) != header or (
            earlier and pairs.same_file(earlier, header)
        ):
            continue
        outranks = pairs.rank(file, header) < pairs.rank(data, header)
        if outranks or (earlier and file in described_by(earlier)):
            return f"{header.name} would be taken for the header of {file.name}"
    return _linked_elsewhere(data, header)


def _is_orphan(header: Path) -> bool:
    """Whether this is empty, or an ENVI header whose data file is gone."""
    text = pairs.header_text(header)
    return (not text or envi_header.is_envi(text)) and not pairs.data_files_of(header)


def _linked_elsewhere(data: Path, header: Path) -> str | None:
    """Links are written through, so what they lead to must be a pair as well."""
    if not data.is_symlink() and not header.is_symlink():
        return None
    real = pairs.header_of(data.resolve())
    if real and real.resolve() == header.resolve() and not real.is_symlink():
        return None
    link = data if data.is_symlink() else header
    return f"{link.name} is a link to {link.resolve()}, which is half of another pair"
