import gzip
import sys

import numpy as np
import pytest
from astropy.io import fits

from napari_hsi_denoise import CubeError, CubeWarning, read

pytestmark = pytest.mark.filterwarnings("error::napari_hsi_denoise.CubeWarning")

RAMP = np.arange(5 * 6 * 7, dtype=np.float32).reshape(5, 6, 7)
STEPS = np.arange(5)


@pytest.fixture
def saved(tmp_path):
    def save(data=RAMP, *more, **cards):
        first = fits.PrimaryHDU(data)
        first.header.update(cards)
        fits.HDUList([first, *more]).writeto(tmp_path / "a.fits")
        return tmp_path / "a.fits"

    return save


@pytest.mark.parametrize(
    ("cards", "values", "label"),
    [
        (
            {"CUNIT3": "Angstrom", "CRVAL3": 5000, "CRPIX3": 2, "CD3_3": 10},
            499 + STEPS,
            "Wavelength (nm)",
        ),
        (
            {"CTYPE3": "WAVE", "CRVAL3": 2e-6, "CDELT3": 1e-8, "PC3_3": 2},
            2000 + 20 * STEPS,
            "Wavelength (nm)",
        ),
        (
            {"CTYPE3": "WAVE-LOG", "CUNIT3": "nm", "CRVAL3": 400, "CRPIX3": 1, "CDELT3": 40},
            400 * np.exp(STEPS / 10),
            "Wavelength (nm)",
        ),
        ({"CTYPE3": "FREQ", "CRVAL3": 1e9, "CDELT3": 1e6}, 1e9 + 1e6 * STEPS, "Frequency (Hz)"),
        (
            {"CTYPE3": "VRAD", "CUNIT3": "km/s", "CRVAL3": -20, "CDELT3": 10},
            10 * STEPS - 20,
            "Velocity (km/s)",
        ),
    ],
)
def test_the_spectral_axis_comes_from_the_world_coordinates(saved, cards, values, label):
    cube = read(saved(OBJECT="M 1", **cards))
    np.testing.assert_array_equal(cube.data, RAMP)
    np.testing.assert_allclose(cube.spectral_axis.values, values)
    assert (cube.spectral_axis.label, cube.metadata["fits object"]) == (label, "M 1")


def test_the_bands_are_where_the_header_puts_them_and_other_axes_are_planes(saved):
    stack = np.stack([RAMP, -RAMP])
    path = saved(np.moveaxis(stack, 1, -1)[None], CTYPE1="AWAV", CTYPE4="STOKES")
    cube = read(path, planes="all")
    np.testing.assert_array_equal(cube.data, stack)
    assert [axis.name for axis in cube.planes] == ["stokes"]


def test_unsigned_counts_and_scaled_integers_keep_their_meaning(saved):
    counts = (RAMP * 300).astype(np.uint16)
    scaled = fits.ImageHDU(RAMP.astype(np.int16), name="FLUX")
    scaled.header.update(BSCALE=0.5, BZERO=10, BLANK=3)
    path = saved(counts, scaled)
    cube = read(path, variable="primary")
    assert (cube.data.dtype, cube.offset) == (np.uint16, 0)
    np.testing.assert_array_equal(cube.data, counts)
    cube = read(path, variable="FLUX")
    assert (cube.scale, cube.offset, cube.nodata) == (0.5, 10, 3)
    with pytest.warns(CubeWarning, match="another: FLUX"):
        read(path)
    with pytest.raises(CubeError, match="Choose from: PRIMARY, FLUX"):
        read(path, variable="SCI")


def test_compressed_cubes_open_and_a_variance_never_wins(saved):
    counts = (RAMP * 300).astype(np.uint16)
    path = saved(None, fits.ImageHDU(RAMP, name="VAR"), fits.CompImageHDU(counts, name="SCI"))
    np.testing.assert_array_equal(read(path).data, counts)
    path.with_suffix(".fits.gz").write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(read(path.with_suffix(".fits.gz"), variable="VAR").data, RAMP)


def test_an_image_is_refused(saved):
    with pytest.raises(CubeError, match=r"no map of spectra, only an image \(6 x 7\)"):
        read(saved(RAMP[0]))


def test_a_short_file_is_refused(saved):
    path = saved()
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(CubeError, match="truncated"):
        read(path)


def test_without_astropy_the_message_names_the_extra(saved, monkeypatch):
    path = saved()
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(CubeError, match=r"Astropy.*napari-hsi-denoise\[instruments\]"):
        read(path)
