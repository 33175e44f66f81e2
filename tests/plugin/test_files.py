"""Opening and saving, through napari."""

import numpy as np
import pytest
from scipy.io import savemat
from synthetic import clean_cube, with_noise

from napari_hsi_denoise import Cube, CubeError, read, write
from napari_hsi_denoise.plugin.layers import cube_of
from napari_hsi_denoise.plugin.readers import get_reader

PLUGIN = "napari-hsi-denoise"
WAVELENGTHS = 400.0 + 10 * np.arange(30)


@pytest.fixture
def header(tmp_path):
    """A 16-bit ENVI cube with a strip of fill."""
    stored = (with_noise(clean_cube()) * 1000).astype(np.int16)
    stored[:, :, :6] = -9999
    write(tmp_path / "field.hdr", Cube(stored, WAVELENGTHS, nodata=-9999), dtype="input")
    return tmp_path / "field.hdr"


def test_fill_is_transparent_and_stays_out_of_the_contrast(viewer, header):
    (layer,) = viewer.open(header, plugin=PLUGIN)
    band = np.asarray(layer.data[viewer.dims.current_step[0]])
    assert np.isnan(band[:, :6]).all()
    assert np.isfinite(band[:, 6:]).all()
    assert -500 < layer.contrast_limits[0] < layer.contrast_limits[1] < 1500
    assert np.array_equal(cube_of(layer).data, read(header).data)


def test_a_file_opens_on_a_clear_band(viewer, tmp_path):
    sigma = np.where(np.arange(30) < 24, 1.0, 0.001)
    write(tmp_path / "snow.hdr", Cube(with_noise(clean_cube(), sigma), WAVELENGTHS))
    viewer.open(tmp_path / "snow.hdr", plugin=PLUGIN)
    band = viewer.dims.current_step[0]
    assert band >= 24
    assert viewer.dims.axis_labels[0] == f"{WAVELENGTHS[band]:.0f} nm"


def test_matlab_and_numpy_files_open_with_their_bands_on_the_slider(viewer, tmp_path):
    cube = clean_cube(60, 24, 24)
    savemat(tmp_path / "a.mat", {"cube": np.moveaxis(cube, 0, -1)})
    np.save(tmp_path / "b.npy", cube)
    for name in ("a.mat", "b.npy"):
        (layer,) = viewer.open(tmp_path / name, plugin=PLUGIN)
        assert np.array_equal(layer.data, cube)


def test_an_unrelated_file_is_declined(tmp_path):
    (tmp_path / "notes.txt").write_text("no cube")
    assert get_reader(str(tmp_path / "notes.txt")) is None


def test_a_saved_result_keeps_its_header_and_says_how_it_was_made(viewer, dock, run, header):
    viewer.open(header, plugin=PLUGIN)
    run(dock)
    denoised, path = viewer.layers["field denoised"], header.with_name("clean.hdr")
    denoised.save(str(path), plugin=PLUGIN)
    saved = read(path)
    assert np.array_equal(saved.data, denoised.metadata["hsi_result"].denoised)
    assert np.array_equal(saved.wavelengths, WAVELENGTHS)
    assert saved.nodata == -9999
    assert "strength" in path.read_text()


def test_a_failed_save_is_not_swallowed(viewer, tmp_path):
    stack = viewer.add_image(np.zeros((2, 3, 8, 9)))
    with pytest.raises(CubeError, match="4 axes"):
        stack.save(str(tmp_path / "stack.hdr"), plugin=PLUGIN)
