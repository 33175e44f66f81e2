import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.warp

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


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("line", "field", "expected"),
    [
        ("wavelength = {450,5; 550,5; 650; 850,25}", "wavelengths", [450.5, 550.5, 650, 850.25]),
        (
            "wavelength = {450,125, 550,125, 650,125, 850,125}",
            "wavelengths",
            [450.125, 550.125, 650.125, 850.125],
        ),
        ("wavelength = {950, 1,050, 1,150, 1,250}", "wavelengths", [950, 1050, 1150, 1250]),
        ("fwhm = {1,2,\n3,4}", "fwhm", [1, 2, 3, 4]),
        ("wavelength = {900 nm, 1.3 um, 60 um, 70 um}", "wavelengths", [900, 1300, 6e4, 7e4]),
        ("Wavelength (um) = {1, 2, 60, 70}", "wavelengths", [1000, 2000, 6e4, 7e4]),
        ("wavenumbers = {1e4, 5e3, 2e3, 1e3}", "wavelengths", [1000, 2000, 5000, 1e4]),
        (
            "wavelength = {1, 2, 3, 5}\nwavelength units = um\0\n",
            "wavelengths",
            [1000, 2000, 3000, 5000],
        ),
        ("FWHMs = {5,5}", "fwhm", [5.5] * 4),
        ("reflectance scale factor = 10,000", "scale", 1e-4),
        ("reflectance scale factor = 10 000", "scale", 1e-4),
        ("Reflectance_Scale_Factor = 10.000,0", "scale", 1e-4),
        ("data gain value = 0,001", "scale", 1e-3),
        ("data ignore value = -9999,0", "nodata", -9999),
        ("NoData = -9,999", "nodata", -9999),
        ("bad band list = {1, 0, 1, 1}", "bad_bands", [0, 1, 0, 0]),
        ("byteorder = little endian", "shape", (4, 5, 6)),
    ],
)
def test_numbers_and_keys_as_people_type_them(opened, line, field, expected):
    header = HEADER.partition("wavelength")[0]
    np.testing.assert_array_equal(getattr(opened(header + line), field), expected)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fwhm = {4,5,5,5,6,5,7,5}", "decimal commas"),
        ("wavelength units = furlongs", "furlongs"),
        ("reflectance scale factor = ten", "not one number"),
        ("reflectance scale factor = 1,000", "comma is decimal"),
        ("data ignore value = blank", "no number"),
        ("data ignore value = {0, 0, 1, 1}", "several"),
        ("data ignore value = 65535", "beyond the range of int16"),
        ("data reflectance gain values = {1, 2, 3, 4}", "not applied"),
        ("interleave = bil", "twice"),
        ("file type = ENVI Classification", "classification"),
        ("map info = {UTM,1,1,500000,5,4100000,5,2,5,2,5,11,North,WGS-84}", "decimal commas"),
        ("map info = {UTM, 1, 1, 5e5, 41e5}", "lacks"),
        ("map info = {UTM, 1, 1, 5e5, 41e5, 2, 2, 11, WGS-84}", "hemisphere"),
        ("map info = {UTM, 1, 1, 5e5, 41e5, 2, 2, 11, North, Atlantis 1900}", "Atlantis"),
        ("map info = {UTM, 1, 1, 5e5, 41e5, 2, 2, 11, North, WGS-84, units=cubits}", "cubits"),
    ],
)
def test_what_cannot_be_honoured_is_warned_of(opened, line, cause):
    with pytest.warns(CubeWarning, match=cause):
        assert "crs" not in opened(HEADER + line).metadata


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("info", "code", "with_wkt"),
    [
        ("UTM, 1, 1, 500000,5, 4100000,5, 2,5, 2,5, 11, North, WGS-84", 32611, False),
        ("UTM,1,1,500000.5,4100000.5,2.5,2.5,11,S,WGS84,units=metres", 32711, False),
        ("utm, 1, 1, 500,000.5, 4,100,000.5, 2.5, 2.5, 11 south, WGS 1984", 32711, False),
        ("UTM, 1, 1, 500000.5, 4100000.5, 2.5, 2.5, -11, WGS-84", 32711, False),
        ("UTM, 1, 1, 500000.5, 4100000.5, 2.5, 2.5, 11N, NAD83", 26911, False),
        (
            "UTM, 1, 1, 500.0005, 4100.0005, .0025, .0025, 11, North, WGS-84, units = km",
            32611,
            False,
        ),
        ("UTM, 1, 1, 500.0005, 4100.0005, .0025, .0025, 11, North, WGS-84, units=Km", 32611, True),
    ],
)
def test_gdal_finds_our_copy_where_the_typed_map_info_says(opened, info, code, with_wkt):
    wkt = f"coordinate system string = {{{rasterio.CRS.from_epsg(code).to_wkt()}}}" * with_wkt
    cube = opened(f"{HEADER}map info = {{{info}}}\n{wkt}")
    for name in ("b.img", "b.tif"):
        write(name, cube)
        with rasterio.open(name) as copy:
            x, y = copy.xy(2, 2, offset="ul")
            place = rasterio.warp.transform(copy.crs, f"EPSG:{code}", [x], [y])
        assert np.ravel(place) == pytest.approx([500005.5, 4099995.5], abs=1e-3)


def test_degrees_in_seconds_and_with_compass_points(opened):
    info = "Geographic Lat/Lon, 1, 1, 7200 W, 3600S, 36, 36, WGS-84, units=Seconds"
    cube = opened(f"{HEADER}map info = {{{info}}}")
    assert cube.metadata["transform"] == pytest.approx((-2, 0.01, 0, -1, 0, -0.01))


def test_data_file_larger_than_its_header_says(opened, values):
    with warnings.catch_warnings(action="error"):
        opened(HEADER, values.tobytes() + b"a footer")
    with pytest.warns(CubeWarning, match="larger than its header"):
        opened(HEADER.replace("samples = 6", "samples = 5"))


def test_lines_that_another_programs_file_pads(opened, values):
    header = HEADER.replace("bsq", "bip") + "read procedures = {a, b}\nfile type = "
    lines = b"".join(line.tobytes().ljust(512, b"x") for line in values.transpose(1, 2, 0))
    np.testing.assert_array_equal(opened(header + "PCI", lines).data, values)
    with pytest.raises(CubeError, match="read procedures"):
        opened(header + "Other", lines)


def test_esri_world_file(opened):
    Path("a.blw").write_text("10\n0\n0\n-10\n15\n85\n")
    assert opened("NROWS 5\nNCOLS 6\nNBANDS 4\nNBITS 16").metadata["transform"] == (
        10,
        10,
        0,
        90,
        0,
        -10,
    )


def test_datum_that_is_assumed_is_said(opened):
    with pytest.warns(CubeWarning, match="NAD27 is assumed"):
        cube = opened(HEADER + "map info = {UTM, 1, 1, 5e5, 41e5, 2, 2, 11, North, units=Meters}")
    assert "NAD27" in cube.metadata["crs"]
