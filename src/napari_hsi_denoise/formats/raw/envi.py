"""ENVI: a text header beside raw pixels."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.metadata import georeference, location
from napari_hsi_denoise.formats.metadata.fields import Fields, cube_from, listed
from napari_hsi_denoise.formats.metadata.text import number, numbers
from napari_hsi_denoise.formats.raw import envi_header, pairs
from napari_hsi_denoise.formats.saving.output import INTERLEAVES, Output

DATA_TYPES = {
    **{1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"},
    **{12: "u2", 13: "u4", 14: "i8", 15: "u8"},
}
_BYTE_ORDERS = ("little|intel|lsf|lsb", "big|network|ieee|msf|msb")
_PCI_BLOCK = 512


def read(path: Path) -> Cube:
    header = pairs.find_header(path)
    text = pairs.header_text(header)
    if not envi_header.is_envi(text):
        raise CubeError(
            f"{header} is not an ENVI header, nor an ESRI one. Choose the cube's own header."
        )
    fields = envi_header.parse(text, header)
    layout = layout_of(fields, header)
    data_file = pairs.find_data(header, layout) if path == header else path
    with data_file.open("rb") as file:
        gzipped = file.read(3) == b"\x1f\x8b\x08"
    declared = number(fields.get("file compression")) == 1 or data_file.suffix.lower() == ".gz"
    compressed = gzipped and (declared or data_file.stat().st_size < layout.end)
    if not compressed:
        layout = _as_its_reader_would(layout, fields, data_file)
    if "classification" in str(fields.get("file type")).lower():
        faults.warn(f"{header} is a classification: its values name classes and measure nothing.")
    data = layout.open(data_file, compressed)
    return cube_from(data, {**fields, "interleave": layout.interleave}, header)


def _as_its_reader_would(layout: pairs.Layout, fields: Fields, data_file: Path) -> pairs.Layout:
    """A header may describe another program's file, for which ENVI calls a special reader."""
    size, kind = data_file.stat().st_size, str(fields.get("file type", "")).strip()
    if kind.lower() == "pci" and layout.interleave == "bip":
        padded = replace(layout, padding=(-layout.strides[1] % _PCI_BLOCK, 0))
        if size >= padded.end:
            return padded
    if fields.get("read procedures") and not kind.lower().startswith("envi") and size > layout.end:
        raise CubeError(
            f"{data_file} is of type '{kind}', which needs the read procedures that its header "
            "names. Save it as ENVI Standard."
        )
    return layout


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
    worded = str(fields.get("byte order")).lower()
    named = [order for order, form in enumerate(_BYTE_ORDERS) if re.search(form, worded)]
    code, byte_order = whole("data type"), named[0] if named else whole("byte order", 0)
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
    usual = envi_header.with_usual_keys(layout | fields)
    # A key of the user's must not come back as one of ENVI's.
    fields = {key if key in usual else f"header {key}": value for key, value in fields.items()}
    output.warn_of_lost_place(keeps=location.TIED_TO_PIXELS)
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
    if location.POINTS in fields:
        if points := location.geo_points(fields):
            fields["geo points"] = points
            del fields[location.POINTS], fields[location.POINTS_CRS]
        else:
            faults.warn(
                "ENVI's control points are latitudes and longitudes, and these are not, so other "
                "programs will not find them. Save as GeoTIFF."
            )
    size = location.pixel_size_of(fields.get("pixel size"))
    if size and size.unit != "m" and (metres := location.in_metres(size)):
        fields["pixel size"] = location.pixel_size_field(*metres, "Meters")
    if crs:
        wkt = georeference.wkt_of(str(crs))
        fields["coordinate system string" if wkt else "crs"] = wkt or crs
    return fields
