import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from rsciio import emd, ripple
from synthetic import SHARED, needs_shared

from napari_hsi_denoise import CubeError, CubeWarning, PixelSize, PlaneAxis, read, write
from napari_hsi_denoise.formats import can_read
from napari_hsi_denoise.formats.instruments import rosetta
from napari_hsi_denoise.formats.instruments.signals import Signal

pytestmark = pytest.mark.filterwarnings("error::napari_hsi_denoise.CubeWarning")


def axis(name, size, units="µm", navigate=True, scale=0.5, offset=0.0):
    return locals()


Y, X, Z = axis("y", 4), axis("x", 5, scale=0.25), axis("Z", 2, scale=2)
ENERGY = axis("Energy loss", 6, "eV", False, 8, 700)


def signal(*axes):
    shape = [each["size"] for each in axes]
    data = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    metadata = {"General": {"title": "map"}, "Signal": {"signal_type": ""}}
    return {"data": data, "axes": list(axes), "metadata": metadata, "original_metadata": {}}


def opened(found):
    return Signal.of(found, Path("a.dm4")).as_map().open()


def test_a_map_opens_with_its_energies_and_pixel_size(tmp_path):
    written = signal(Y, X, ENERGY)
    ripple.file_writer(str(tmp_path / "a.rpl"), written)
    cube = read(tmp_path / "a.rpl")
    np.testing.assert_array_equal(cube.data, np.moveaxis(written["data"], 2, 0))
    np.testing.assert_allclose(cube.spectral_axis.values, 700 + 8 * np.arange(6))
    assert cube.spectral_axis.label == "Energy loss (eV)"
    assert cube.pixel_size == PixelSize(0.5, 0.25)
    write(tmp_path / "a.hdr", cube.data[:2])
    assert read(tmp_path / "a.rpl").shape == cube.shape


def test_a_file_that_is_hdf5_inside_still_goes_to_its_own_reader(tmp_path):
    written = signal(Y, X, ENERGY) | {"attributes": {"_lazy": False}}
    emd.file_writer(str(tmp_path / "a.emd"), written)
    cube = read(tmp_path / "a.emd")
    np.testing.assert_array_equal(cube.data, np.moveaxis(written["data"], 2, 0))
    assert (cube.metadata["format"], cube.spectral_axis.unit) == ("RosettaSciIO", "eV")


def test_a_raman_shift_is_no_wavelength():
    shifts = [1800, 1500, 1250, 900, 400, -20]
    cube = opened(signal(Y, X, {"name": "Raman Shift", "units": "1/cm", "size": 6, "axis": shifts}))
    assert (cube.spectral_axis.values.tolist(), cube.spectral_axis.unit) == (shifts, "cm-1")
    assert cube.wavelengths is None


def test_axes_are_put_in_order_whichever_the_file_navigates():
    found = signal(ENERGY | {"navigate": True}, X | {"navigate": False}, axis("t", 1), Y, Z)
    cube = opened(found)
    np.testing.assert_array_equal(cube.data, found["data"][:, :, 0].transpose(3, 0, 2, 1))
    assert cube.planes == (PlaneAxis("z", 2, "µm"),)


def test_a_series_of_images_opens_with_a_warning():
    images = (each | {"navigate": False} for each in (Y, X))
    with pytest.warns(CubeWarning, match="names no spectral axis"):
        cube = opened(signal(axis("", 3, None, scale=1), *images))
    assert (cube.shape, cube.spectral_axis) == ((3, 4, 5), None)


@pytest.mark.parametrize(
    ("axes", "holds"),
    [
        ([ENERGY], r"a single spectrum \(6\)"),
        ([X, ENERGY], r"a line of spectra \(5 x 6\)"),
        ([Y, X], "an image"),
        ([axis("Time", 3, "s"), Y | {"navigate": False}, X | {"navigate": False}], "a set of"),
        ([Y, X, axis("qy", 3, "1/nm", False), axis("qx", 3, "1/nm", False)], "a set of images"),
    ],
)
def test_what_is_no_map_of_spectra_is_named(tmp_path, monkeypatch, axes, holds):
    monkeypatch.setattr(rosetta, "_found_in", lambda _: [signal(*axes)])
    (tmp_path / "a.wdf").write_text("WDF1")
    with pytest.raises(CubeError, match=f"no map of spectra, only {holds}"):
        read(tmp_path / "a.wdf")


@pytest.mark.parametrize("name", ["a.dm4", "a.wdf", "a.emd", "a.rpl"])
def test_a_damaged_file_is_a_cube_error(tmp_path, name):
    (tmp_path / name).write_bytes(b"nothing of the kind" * 9)
    with pytest.raises(CubeError, match=name):
        read(tmp_path / name)


def test_only_horibas_xml_is_taken_for_a_cube(tmp_path):
    (tmp_path / "a.xml").write_text('<?xml version="1.0"?>\n<LSX_Data Format="0"/>')
    (tmp_path / "b.xml").write_text('<?xml version="1.0"?>\n<PAMDataset/>')
    assert [can_read(tmp_path / name) for name in ("a.xml", "b.xml")] == [True, False]


def test_every_extension_is_one_that_its_reader_claims():
    claimed = {each["api"]: each["file_extensions"] for each in import_module("rsciio").IO_PLUGINS}
    for name, extensions in rosetta._READERS.items():
        assert {extension[1:] for extension in extensions} <= set(claimed[f"rsciio.{name}"])


def test_without_the_library_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rsciio", None)
    (tmp_path / "a.dm4").write_bytes(b"\0\0\0\4")
    with pytest.raises(CubeError, match=r"RosettaSciIO.*napari-hsi-denoise\[instruments\]"):
        read(tmp_path / "a.dm4")


@needs_shared
@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("asymmetric-peak_map.dm4", (334, 16, 30), 530.79),
        ("renishaw_test_map2.wdf", (1015, 20, 20), 326.17),
    ],
)
def test_instruments_own_files(name, shape, first):
    cube = read(SHARED / "formats" / "files" / "instruments" / name)
    assert cube.shape == shape
    assert cube.wavelengths[0] == pytest.approx(first, abs=0.01)
