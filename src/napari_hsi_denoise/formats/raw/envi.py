"""ENVI: a text header beside raw pixels."""

import warnings
from pathlib import Path

import numpy as np

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.metadata import georeference
from napari_hsi_denoise.formats.metadata.fields import Fields, cube_from, listed
from napari_hsi_denoise.formats.metadata.text import number, numbers
from napari_hsi_denoise.formats.raw import envi_header, pairs
from napari_hsi_denoise.formats.saving.output import INTERLEAVES, Output

DATA_TYPES = {
    **{1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"},
    **{12: "u2", 13: "u4", 14: "i8", 15: "u8"},
}


def read(path: Path) -> Cube:
    header = pairs.find_header(path)
    text = pairs.header_text(header)
    if not envi_header.is_envi(text):
        raise CubeError(
            f"{header} is not an ENVI header, nor an ESRI one. Choose the cube's own header."
        )
    fields = envi_header.parse(text)
    layout = layout_of(fields, header)
    data_file = pairs.find_data(header, layout) if path == header else path
    with data_file.open("rb") as file:
        gzipped = file.read(3) == b"\x1f\x8b\x08"
    declared = number(fields.get("file compression")) == 1 or data_file.suffix.lower() == ".gz"
    data = layout.open(data_file, compressed=gzipped and declared)
    return cube_from(data, {**fields, "interleave": layout.interleave}, header)


def layout_of(fields: Fields, header: Path) -> pairs.Layout:
    def whole(key: str, default: int | None = None) -> int:
        return pairs.whole_number(fields, key, header, default)

    def frame(key: str) -> tuple[int, int]:
        values = numbers(fields.get(key))
        return (0, 0) if values is None else (int(values[0]), int(values[1:2].sum()))

    kind = " ".join(str(fields.get("file type", "")).lower().split())
    if "spectral library" in kind:
        raise CubeError(f"{header} is a spectral library, not an image. Open an image cube.")
    if any(other in kind for other in ("meta file", "virtual", "jpeg", "hdf", "nitf", "bmp")):
        raise CubeError(
            f"{header} describes a file of type '{fields['file type']}', not raw pixels. "
            "Open the file that it refers to, or save it as ENVI Standard."
        )
    shape = whole("bands"), whole("lines"), whole("samples")
    code, byte_order = whole("data type"), whole("byte order", 0)
    if code not in DATA_TYPES:
        raise CubeError(f"{header}: data type {code} is unknown. ENVI's are 1 to 5 and 12 to 15.")
    if byte_order not in (0, 1):
        raise CubeError(f"{header}: byte order must be 0 or 1, not {byte_order}.")
    interleave = listed(fields.get("interleave") or "bsq")[0].strip("\"'").lower()[:3]
    if interleave not in INTERLEAVES:
        raise CubeError(
            f"{header}: interleave must be bsq, bil or bip, not {fields['interleave']}."
        )
    if not fields.get("interleave") and shape[0] > 1:
        faults.warn(f"{header} states no interleave, so bsq is assumed. Add it if that is wrong.")
    major, minor = frame("major frame offsets"), frame("minor frame offsets")
    # GDAL and ENVI pad each image line, which in BSQ is the faster of the two steps.
    padding = (0, sum(major + minor)) if interleave == "bsq" else (sum(major), sum(minor))
    dtype = np.dtype("<>"[byte_order] + DATA_TYPES[code])
    offset = whole("header offset", 0) + major[0] + minor[0]
    layout = pairs.Layout(shape, dtype, interleave, offset, padding)
    layout.check(header)
    return layout


def fills(data_file: Path, header: Path) -> bool:
    """Whether a file has exactly the size that a header gives its pixels."""
    try:
        with warnings.catch_warnings(action="ignore"):
            layout = layout_of(envi_header.parse(pairs.header_text(header)), header)
    except CubeError:
        return False
    return layout.end == data_file.stat().st_size


def write(output: Output, data_file: Path, header: Path) -> None:
    bands, rows, columns = output.cube.shape
    layout = {
        "samples": columns,
        "lines": rows,
        "bands": bands,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": next(code for code, name in DATA_TYPES.items() if output.dtype == name),
        "interleave": output.interleave,
        "byte order": 0,
    }
    fields = {envi_header.safe_key(key): value for key, value in output.fields.items()}
    header.write_text(envi_header.render(layout | _with_map(fields)), "utf-8", newline="\n")
    with data_file.open("wb") as file:
        output.write_raw(file, INTERLEAVES[output.interleave])


def _with_map(fields: Fields) -> Fields:
    crs, transform = fields.pop("crs", None), fields.pop("transform", None)
    if transform:
        fields["map info"] = georeference.map_info_of(transform, crs, fields.get("map info"))
        if not georeference.same_transform(
            georeference.transform_of(fields["map info"]), transform
        ):
            fields["transform"] = transform
            faults.warn(
                "ENVI's map info cannot hold this sheared grid, so other programs will place it "
                "only roughly. Save as GeoTIFF to keep it exact."
            )
    if crs:
        wkt = georeference.wkt_of(str(crs))
        fields["coordinate system string" if wkt else "crs"] = wkt or crs
    return fields
