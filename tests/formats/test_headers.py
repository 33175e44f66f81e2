from pathlib import Path

import numpy as np
import pytest

from napari_hsi_denoise import Cube, CubeError, CubeWarning, read, write

HEADER = """ENVI
description = {Café,
 lines = 99}
samples = 6
lines = 5
bands = 4
data type = 2
interleave = bsq
wavelength = {450, 550,
 650, 850}
"""


@pytest.fixture
def opened(values):
    def open_with(header, data=None):
        Path("a.hdr").write_bytes(header.encode() if isinstance(header, str) else header)
        Path("a.img").write_bytes(values.tobytes() if data is None else data)
        return read("a.hdr")

    return open_with


@pytest.mark.parametrize(
    "header",
    [
        *(HEADER.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1")),
        *(HEADER.replace("\n", end) for end in ("\r\n", "\r", " \n\n", "\n; bands = {1}\n")),
        HEADER.upper(),
        HEADER.replace(" ", "\t"),
        HEADER.replace("bands = 4", "bands = 4 ; of 8"),
        HEADER.replace("{450", "\n{450").replace("850}", "850,"),
    ],
    ids=lambda _: "",
)
def test_edited_header_reads_as_the_clean_one(opened, values, header):
    cube = opened(header)
    np.testing.assert_array_equal(cube.data, values)
    assert cube.wavelengths.tolist() == [450, 550, 650, 850]
    assert cube.metadata["description"].lower().startswith("café,")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("lines = 5", "lines = 6", "truncated"),
        ("lines = 5", "lines = 99999999999999", "too large"),
        ("lines = 5", "lines = -5", "negative"),
        ("lines = 5", "lines = five", "whole number"),
        ("bands = 4", "", "no 'bands'"),
        ("type = 2", "type = 6", "complex"),
        ("bsq", "sideways", "interleave"),
    ],
)
def test_faulty_header_is_refused(opened, old, new, cause):
    with pytest.raises(CubeError, match=cause):
        opened(HEADER.replace(old, new))


def test_wavelength_list_of_the_wrong_length_warns(opened):
    with pytest.warns(CubeWarning, match="3 values for 4 bands"):
        assert opened(HEADER.replace("450,", "")).wavelengths is None


@pytest.mark.parametrize(
    ("listed", "units", "first"),
    [
        ("0.46, 0.5, 1, 2", "", 460),
        ("450, 500, 600, 700", "um", 450),
        ("4000, 3000, 2000, 1000", "Wavenumber", 2500),
        ("1, 2, 3, 4", "", None),
    ],
)
def test_units(opened, listed, units, first):
    centres = opened(f"{HEADER}wavelength = {{{listed}}}\nwavelength units = {units}").wavelengths
    assert (None if centres is None else centres[0]) == first


@pytest.mark.parametrize("units", ["Unknown", "eV"])
def test_list_in_a_hidden_or_foreign_unit_survives(opened, units):
    cube = opened(f"{HEADER}wavelength = {{1990, 2000, 2010, 2020}}\nwavelength units = {units}")
    write("b.tif", cube)
    write("c.hdr", read("b.tif"))
    assert f"wavelength units = {units}\n" in Path("c.hdr").read_text("utf-8")
    assert "{1990, 2000, 2010, 2020}" in Path("c.hdr").read_text("utf-8")


def test_big_endian_lines_with_frames(opened, values):
    lines = values.transpose(1, 0, 2).astype(">i2")
    data = b"".join(b"abc" + line.tobytes() + b"d" for line in lines)
    header = HEADER.replace("bsq", "Bil") + "byte order = 1\nmajor frame offsets = {3, 1}"
    cube = opened(header, data)
    assert cube.data.dtype.isnative
    np.testing.assert_array_equal(cube.data, values)


def test_scale_stated_in_both_ways_counts_once(opened):
    both = "reflectance scale factor = 100\ndata gain values = {0.01, 0.01, 0.01, 0.01}"
    assert opened(HEADER + both).scale == 0.01


def test_esri_header_with_padding_and_a_map(opened, values):
    header = (
        "NROWS 5\nNCOLS 6\nNBANDS 4\nNBITS 16\nBYTEORDER I\nBANDROWBYTES 14\nULXMAP 15\nULYMAP 85"
    )
    padded = np.pad(values, ((0, 0), (0, 0), (0, 1))).transpose(1, 0, 2)
    cube = opened(header + "\nXDIM 10\nYDIM 10", padded.tobytes())
    np.testing.assert_array_equal(cube.data, values)
    assert cube.metadata["transform"] == (10, 10, 0, 90, 0, -10)


def test_names_cannot_add_keys(values):
    name = "x}\nbands = 9\r\u2028data ignore value = 1\n{"
    metadata = {"description": name, "band names": [name] * 4, name: name, "byte_order": 1}
    metadata |= {"data=ignore value": 1, "note": "{open"}
    write("a.hdr", Cube(values, metadata=metadata), processing={"method": name})
    cube = read("a.hdr")
    np.testing.assert_array_equal(cube.data, values)
    assert cube.nodata is None
    assert cube.metadata["processing"] == {"method": name}
    assert len(cube.metadata["band names"]) == 4
    assert Path("a.hdr").read_text("utf-8").count("\nbands") == 1
