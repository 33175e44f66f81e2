import numpy as np
import pytest

from napari_hsi_denoise import Cube


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def values():
    return np.arange(1, 4 * 5 * 6 + 1, dtype=np.int16).reshape(4, 5, 6)


@pytest.fixture
def cube(values):
    """A small cube with a little of everything, on a rotated UTM grid."""
    place = "UTM, 1, 1, 395784.5, 3778085.25, 2, 2, 11, North, WGS-84, rotation=-30"
    return Cube(
        values,
        wavelengths=[450.5, 550, 650, 850.25],
        fwhm=[5, 5, 6, 7.5],
        bad_bands=[2],
        nodata=-9999,
        scale=1e-4,
        metadata={"map info": place, "band names": list("abcd"), "sensor type": "Fenix"},
    )
