"""ERDAS .lan and .gis: a header of 128 bytes, then BIL pixels."""

import struct
from pathlib import Path

import numpy as np

from napari_hsi_denoise.cube import Cube, CubeError
from napari_hsi_denoise.formats import faults
from napari_hsi_denoise.formats.metadata.fields import Fields, cube_from
from napari_hsi_denoise.formats.raw import pairs

SIGNATURES = (b"HEAD74", b"HEADER")
_HEADER_BYTES = 128


def read(path: Path) -> Cube:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if not header.startswith(SIGNATURES):
        raise CubeError(f"{path} is not an ERDAS file, which starts with HEAD74. Check its name.")
    faults.check_length(path, _HEADER_BYTES)
    order = ">" if header[7] or (not header[6] and not header[8]) else "<"
    packing, bands = struct.unpack_from(f"{order}hh", header, 6)
    sizes = struct.unpack_from(order + ("ii" if header.startswith(b"HEAD74") else "ff"), header, 16)
    columns, rows = map(int, sizes)
    if packing not in (0, 1, 2):
        raise CubeError(f"{path} is damaged: packing {packing} is unknown. Export it again.")
    stored = bands, rows, (columns + 1) // 2 if packing == 1 else columns
    layout = pairs.Layout(
        stored, np.dtype(f"{order}i2" if packing == 2 else "u1"), "bil", _HEADER_BYTES
    )
    layout.check(path)
    data = layout.open(path)
    if packing == 1:
        data = np.asarray(data)
        data = np.stack([data >> 4, data & 15], axis=-1).reshape(bands, rows, -1)[..., :columns]
    fields: Fields = {"interleave": "bil"}
    x, y, width, height = struct.unpack_from(f"{order}4f", header, 112)
    if width and height:
        fields["transform"] = (x - width / 2, width, 0, y + height / 2, 0, -height)
    return cube_from(data, fields, path)
