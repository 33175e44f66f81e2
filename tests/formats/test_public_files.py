"""Public files against answers that were obtained independently."""

import json

import numpy as np
import pytest
from synthetic import SHARED, needs_shared

from napari_hsi_denoise import CubeError, read, write
from napari_hsi_denoise.formats.raw import envi, envi_header, esri, pairs

pytestmark = [needs_shared, pytest.mark.filterwarnings("ignore::UserWarning")]
FOLDER = SHARED / "formats"
ENTRIES = json.loads((FOLDER / "expected.json").read_text()) if FOLDER.is_dir() else []


def halves(key):
    entries = [entry for entry in ENTRIES if key in entry]
    cases = [(name, entry) for entry in entries for name in (entry["path"], *entry.get("with", []))]
    return pytest.mark.parametrize(
        ("path", "entry"), [pytest.param(FOLDER / name, entry, id=name) for name, entry in cases]
    )


@halves("shape")
def test_cube_is_read_and_saved_whole(path, entry):
    cube = read(path)
    data = np.asarray(cube.data)
    *position, value = entry["probe"]
    assert (list(data.shape), data.dtype) == (entry["shape"], np.dtype(entry["dtype"]))
    assert data[tuple(position)] == pytest.approx(value)
    assert np.nansum(data, dtype=float) == pytest.approx(entry["sum"], rel=1e-5)
    assert cube.metadata.get("variable") == entry.get("variable")
    if entry["wavelengths"]:
        assert cube.wavelengths[[0, -1]] == pytest.approx(entry["wavelengths"], rel=1e-5)
    elif "axis" not in entry:
        assert cube.wavelengths is None
    assert cube.nodata == entry["nodata"]
    assert cube.scale == pytest.approx(entry.get("scale", 1))
    assert cube.bad_bands.sum() == entry.get("bad_bands", cube.bad_bands.sum())

    write("copy.hdr", cube, dtype="input")
    copy = read("copy.hdr")
    for name in ("data", "wavelengths", "fwhm", "bad_bands", "nodata", "scale"):
        np.testing.assert_array_equal(getattr(copy, name), getattr(cube, name))
    assert copy.metadata.get("transform") == pytest.approx(cube.metadata.get("transform"))


@halves("refuse")
def test_refusal_names_the_cause(path, entry):
    with pytest.raises(CubeError, match=f" {entry['refuse']}"):
        read(path)


@halves("header")
def test_header_without_data(path, entry):
    text, expected = pairs.header_text(path), entry["header"]
    fields = esri.parse(text) if esri.is_esri(text) else envi_header.parse(text)
    layout = (esri if esri.is_esri(text) else envi).layout_of(fields, path)
    assert layout.shape == (expected["bands"], expected["lines"], expected["samples"])
    assert layout.dtype == "<" + envi.DATA_TYPES[expected["data type"]]
    assert layout.interleave == expected["interleave"]
    assert layout.offset == (expected["header offset"] or 0)
    assert float(fields["wavelength"][0]) == expected["first wavelength"]
    assert float(fields["wavelength"][-1]) == expected["last wavelength"]
    assert fields.get("wavelength units") == expected["units"]
    with pytest.raises(CubeError, match="data file is missing"):
        read(path)
