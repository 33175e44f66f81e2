"""After xarray or GDAL has changed one of our files, it is read as they left it."""

import json
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import xarray as xr

from napari_hsi_denoise import Cube, CubeWarning, read, write

pytestmark = pytest.mark.filterwarnings(
    "error::napari_hsi_denoise.CubeWarning", "ignore:.*onsolidated", "ignore:numpy.ndarray size"
)
UPRIGHT = {"transform": (5e5, 30, 0, 41e5, 0, -30), "crs": "EPSG:32611", "band names": list("abcd")}
CHANGES = {
    "nothing": lambda d: d,
    "unpack": lambda d: d.drop_encoding(),
    "sort": lambda d: d.sortby("y").sortby("wavelength", ascending=False),
    "transpose": lambda d: d.transpose("x", "band", "y"),
    "crop": lambda d: d.isel(band=[3, 1], y=slice(1, 4), x=slice(None, None, -2)),
    "one row": lambda d: d.isel(y=[2]),
    "cube alone": lambda d: d["cube"].isel(band=[2, 0]).to_dataset(),
    "swap": lambda d: d.swap_dims(band="wavelength").sel(wavelength=[650, 550]),
}


def entries(cube):
    """Each physical value, by its band's description and its place on the ground."""
    left, a, b, top, d, e = cube.metadata["transform"]
    scale, offset = (np.broadcast_to(each, cube.bands) for each in (cube.scale, cube.offset))
    found = {}
    for (band, row, column), value in np.ndenumerate(np.asarray(cube.data)):
        x, y = column + 0.5, row + 0.5
        place = round(left + a * x + b * y, 4), round(top + d * x + e * y, 4)
        about = cube.wavelengths[band], cube.fwhm[band], cube.bad_bands[band]
        missing = np.isnan(value) or value == cube.nodata
        physical = None if missing else round(float(value * scale[band] + offset[band]), 6)
        found[*place, *about, cube.metadata["band names"][band]] = physical
    return found


def through_xarray(name, change):
    with xr.open_dataset(name) as opened:
        changed = change(opened.load())
    changed.to_zarr("b.zarr") if name.endswith("zarr") else changed.to_netcdf("b.nc")
    return read("b" + name[1:])


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(("name", "rotated"), [("a.nc", False), ("a.nc", True), ("a.zarr", False)])
def test_every_value_keeps_its_band_and_place(cube, name, rotated, change):
    cube.data[0, 2, 1] = cube.nodata
    write(name, cube if rotated else replace(cube, metadata=UPRIGHT))
    before, copy = entries(read(name)), through_xarray(name, CHANGES[change])
    assert len(entries(copy)) == copy.data.size
    assert entries(copy).items() <= before.items()
    assert copy.metadata["crs"] == "EPSG:32611"


@pytest.mark.parametrize("change", ["unpack", "crop", "cube alone"])
def test_scale_of_each_band_is_stated_and_follows_its_band(cube, change):
    cube.scale, cube.offset = np.array([1, 2, 3, 4.0]), 7.0
    with pytest.warns(CubeWarning, match="no scale for each band"):
        write("a.nc", cube)
    with xr.open_dataset("a.nc") as opened:
        physical = opened.cube * opened.band_scale + opened.band_offset
        np.testing.assert_allclose(physical, cube.data * cube.scale[:, None, None] + 7)
    assert entries(through_xarray("a.nc", CHANGES[change])).items() <= entries(read("a.nc")).items()


def as_released(name):
    with h5py.File(name, "r+") as file:
        record = json.loads(file["cube"].attrs["hsi_metadata"])
        del record["stated"], file["cube"].attrs["coordinates"]
        file["cube"].attrs["hsi_metadata"] = json.dumps(record)


@pytest.mark.parametrize("change", ["unpack", "sort", "cube alone"])
def test_file_of_the_first_release_after_xarray(cube, change):
    write("a.nc", cube)
    as_released("a.nc")
    assert entries(through_xarray("a.nc", CHANGES[change])).items() <= entries(read("a.nc")).items()


def test_scale_that_the_first_release_kept_only_in_its_record(cube):
    write("a.nc", cube)
    as_released("a.nc")
    with h5py.File("a.nc", "r+") as file:
        del file["cube"].attrs["scale_factor"], file["cube"].attrs["add_offset"]
    with pytest.warns(CubeWarning, match="no scale_factor"):
        assert read("a.nc").scale == cube.scale


def test_control_points_do_not_outlive_a_crop(values):
    with warnings.catch_warnings(action="ignore"):
        write("a.nc", Cube(values, metadata={"geo points": [1, 1, 50, 10]}))
    assert "geo points" in read("a.nc").metadata
    with pytest.warns(CubeWarning, match="moved the pixels"):
        assert "geo points" not in through_xarray("a.nc", lambda d: d.isel(x=[2, 3])).metadata


def test_what_gdal_changed_in_a_tiff_wins(cube):
    write("a.tif", cube)
    with rasterio.open("a.tif", "r+") as dataset:
        dataset.nodata, dataset.crs = None, "EPSG:32612"
        dataset.transform = rasterio.Affine(5, 0, 100, 0, -5, 900)
        dataset.update_tags(**{"sensor type": "Eagle"})
    write("b.img", read("a.tif"))
    with rasterio.open("b.img") as dataset:
        assert (dataset.nodata, dataset.crs.to_epsg(), dataset.xy(0, 0)) == (
            None,
            32612,
            (102.5, 897.5),
        )
    copy = read("b.img")
    assert (copy.metadata["sensor type"], copy.metadata["map info"][7]) == ("Eagle", "12")


def test_what_matlab_changed_wins(cube):
    write("a.mat", cube)
    saved = {k: v for k, v in scipy.io.loadmat("a.mat").items() if k[0] != "_"}
    saved |= {"cube": saved["cube"].transpose(2, 0, 1) * saved["scale"], "scale": 1}
    scipy.io.savemat("a.mat", saved | {"wavelength": saved["wavelength"] + 1})
    copy = read("a.mat")
    np.testing.assert_allclose(copy.data * copy.scale, cube.data * cube.scale, 1e-6)
    np.testing.assert_array_equal(copy.wavelengths, cube.wavelengths + 1)


@pytest.mark.parametrize("metadata", [{}, UPRIGHT, "rotated"])
def test_gdal_reads_netcdf_upright_and_in_place(cube, metadata):
    write("a.nc", cube if metadata == "rotated" else replace(cube, metadata=metadata))
    with rasterio.open("netcdf:a.nc:cube") as dataset:
        np.testing.assert_array_equal(dataset.read(), cube.data)
        assert (dataset.nodata, dataset.scales[0]) == (-9999, 1e-4)
        if metadata:
            assert dataset.transform.to_gdal() == pytest.approx(read("a.nc").metadata["transform"])
            assert dataset.crs.to_epsg() == 32611
