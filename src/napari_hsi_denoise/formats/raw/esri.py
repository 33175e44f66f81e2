"""ESRI's .hdr, with `KEY value` lines, beside raw pixels."""

import re
from pathlib import Path

import numpy as np

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.formats.metadata.fields import Fields, cube_from
from napari_hsi_denoise.formats.metadata.georeference import shifted
from napari_hsi_denoise.formats.metadata.text import number, typed_numbers
from napari_hsi_denoise.formats.raw import pairs
from napari_hsi_denoise.formats.saving.output import INTERLEAVES

_CONSUMED = re.compile(
    r"n(rows|cols|bands|bits)|pixeltype|layout|byteorder|\w+bytes|nodata(_value)?|ul[xy]map"
    r"|[xy]dim|cellsize|[xy]ll(corner|center)"
)
_WAVELENGTHS = re.compile(r"^\s*WAVELENGTHS\b(.*?)(WAVELENGTHS_END|\Z)", re.I | re.M | re.S)


def is_esri(text: str) -> bool:
    return {"nrows", "ncols"} <= parse(text).keys()


def parse(text: str) -> Fields:
    pairs = re.findall(
        r"^[ \t]*([a-z]\w*)[ \t=]+([^;#\n]+)", _WAVELENGTHS.sub("", text), re.I | re.M
    )
    keys = {key.lower(): value.strip() for key, value in pairs}
    if block := _WAVELENGTHS.search(text):
        keys["wavelength"] = re.sub(r"[;#].*", "", block[1]).split()
    return keys


def read(path: Path) -> Cube:
    header = pairs.find_header(path)
    keys = parse(pairs.header_text(header))
    is_float = path.suffix.lower() == ".flt" or (
        path == header and path.with_suffix(".flt").exists()
    )
    layout = layout_of(keys, header, is_float)
    data = layout.open(pairs.find_data(header, layout) if path == header else path)
    fields = {key: value for key, value in keys.items() if not _CONSUMED.fullmatch(key)}
    fields["interleave"] = layout.interleave
    fields["data ignore value"] = keys.get("nodata", keys.get("nodata_value"))
    fields["transform"] = _transform(keys, layout.shape[1]) or _world_file(header)
    for projection in (header.with_suffix(".prj"), header.with_suffix(".PRJ")):
        if projection.is_file():
            fields["crs"] = pairs.header_text(projection).strip()
    return cube_from(data, fields, header)


def layout_of(keys: Fields, header: Path, is_float: bool = False) -> pairs.Layout:
    def whole(key: str, default: int | None = None) -> int:
        return pairs.whole_number(keys, key, header, default)

    shape = bands, _, columns = whole("nbands", 1), whole("nrows"), whole("ncols")
    pixel_type = keys.get("pixeltype", "f" if is_float else "u").lower()
    bits = whole("nbits", 32 if pixel_type[0] == "f" else 8)
    kind = {"f": "f", "s": "i"}.get(pixel_type[0], "u")
    if kind == "u" and "pixeltype" not in keys and (number(keys.get("nodata")) or 0) < 0:
        kind = "i"
    if bits not in ((32, 64) if kind == "f" else (8, 16, 32, 64)):
        raise CubeError(f"{header}: {bits}-bit pixels are not read. Save it with 8, 16 or 32 bits.")
    interleave = str(keys.get("layout", keys.get("interleaving", "bil"))).lower()
    if interleave not in INTERLEAVES:
        raise CubeError(f"{header}: LAYOUT must be BIL, BIP or BSQ, not {interleave}.")
    order = "<" if keys.get("byteorder", "m")[0].lower() in "il" else ">"
    row = columns * bits // 8
    band_row = max(row, whole("bandrowbytes", row)) if interleave == "bil" else row
    gap = max(0, whole("totalrowbytes", 0) - bands * band_row)
    padding = (whole("bandgapbytes", 0) if interleave == "bsq" else gap, band_row - row)
    dtype = np.dtype(f"{order}{kind}{bits // 8}")
    layout = pairs.Layout(shape, dtype, interleave, whole("skipbytes", 0), padding)
    layout.check(header)
    return layout


def _transform(keys: Fields, rows: int) -> tuple[float, ...] | None:
    width, height = (number(keys.get(k, keys.get("cellsize"))) or 1.0 for k in ("xdim", "ydim"))
    # Each pair of keys, with its distance in pixels from the left and the top edge.
    for x_key, y_key, across, down in (
        ("ulxmap", "ulymap", 0.5, 0.5),
        ("xllcorner", "yllcorner", 0, rows),
        ("xllcenter", "yllcenter", 0.5, rows - 0.5),
    ):
        x, y = number(keys.get(x_key)), number(keys.get(y_key))
        if x is not None and y is not None:
            return (x - across * width, width, 0.0, y + down * height, 0.0, -height)
    return None


def _world_file(header: Path) -> tuple[float, ...] | None:
    for file in pairs.files_like(header, f"{header.stem}."):
        if file.stem == header.stem and file.suffix.lower() in (".blw", ".bpw", ".bqw", ".wld"):
            values = typed_numbers(pairs.header_text(file).split(), thousands=False)
            if values is not None and len(values) == 6:
                a, d, b, e, x, y = values.tolist()
                return shifted((x, a, b, y, d, e), -0.5, -0.5)  # it names the pixel's centre
    return None
