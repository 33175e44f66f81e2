"""CF's attributes, against what netCDF4, xarray and GDAL make of them."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
import xarray as xr
import zarr

from napari_hsi_denoise import Cube, CubeWarning, PixelSize, read, write
from napari_hsi_denoise.cube import missing_values

pytestmark = pytest.mark.filterwarnings(
    "error::napari_hsi_denoise.CubeWarning", "ignore:.*onsolidated", "ignore:numpy.ndarray size"
)
UTM = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": -117.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 5e5,
    "false_northing": 0.0,
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "attributes",
    [
        {},
        {"_FillValue": -1, "missing_value": np.int16([5, 7])},
        {"valid_range": np.int16([0, 100])},
        {"valid_max": np.int16(100), "_FillValue": 5},
        {"valid_min": np.int16(6), "scale_factor": 0.5, "add_offset": 3.0},
        {"_Unsigned": "true", "_FillValue": -1},
        {"_Unsigned": "true", "_FillValue": -1, "valid_range": np.int16([6, -3000])},
    ],
    ids=str,
)
def test_values_and_gaps_are_those_of_netcdf4(kind, attributes):
    import netCDF4

    attributes = dict(attributes)
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        for name, side in {"band": 2, "y": 2, "x": 4}.items():
            file.createDimension(name, side)
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("r", "i2", ("band", "y", "x"), fill_value=fill)
        variable[0] = [[-20000, -2000, -1, 0], [5, 7, 100, 101]]  # the other band is left unwritten
        variable.setncatts(attributes)
    with netCDF4.Dataset("a.nc") as file:
        expected = file["r"][...]
    cube = read("a.nc")
    data = np.asarray(cube.data)
    np.testing.assert_array_equal(missing_values(data, cube.nodata), np.ma.getmaskarray(expected))
    np.testing.assert_allclose(
        (data * cube.scale + cube.offset)[~expected.mask], expected.compressed()
    )


def saved(values, y, x, attributes=None, **others):
    coordinates = {"y": y, "x": x}
    variables = {"r": (("band", "y", "x"), values, attributes or {})} | others
    xr.Dataset(variables, {k: v for k, v in coordinates.items() if v is not None}).to_netcdf("a.nc")
    return read("a.nc")


def test_range_in_physical_units(values):
    cube = saved(values, None, None, {"scale_factor": 0.01, "valid_range": [0.1, 1.0]})
    assert np.asarray(cube.data)[np.asarray(cube.data) != cube.nodata].tolist() == [*range(10, 101)]


@pytest.mark.parametrize(("unit", "size"), [("m", 1), ("km", 1000)])
@pytest.mark.parametrize("named", ["crs", "other: lat lon crs: x y"])
def test_grid_mapping_by_parameters(values, named, unit, size):
    y = ("y", (4099985 - 30 * np.arange(5)) / size, {"units": unit})
    x = ("x", (500015 + 30 * np.arange(6)) / size, {"units": unit})
    cube = saved(values, y, x, {"grid_mapping": named}, crs=((), 0, UTM))
    assert cube.metadata["transform"] == pytest.approx((5e5, 30, 0, 41e5, 0, -30))
    place = rasterio.warp.transform(cube.metadata["crs"], "EPSG:32611", [4e5], [41e5])
    assert np.ravel(place) == pytest.approx([4e5, 41e5], abs=0.01)


def test_unknown_grid_mapping_keeps_the_grid(values):
    mapping = ((), 0, {"grid_mapping_name": "flat_earth"})
    with pytest.warns(CubeWarning, match="flat_earth"):
        cube = saved(values, np.arange(5) * 2, np.arange(6) * 2, {"grid_mapping": "m"}, m=mapping)
    assert (cube.metadata["transform"], cube.metadata.get("crs")) == ((-1, 2, 0, -1, 0, 2), None)


def test_uneven_coordinates_give_no_map(values):
    drifting = np.cumsum(np.linspace(25, 35, 6))
    with pytest.warns(CubeWarning, match="not evenly spaced"):
        assert "transform" not in saved(values, np.arange(5) * 30, drifting).metadata
    y, x = (
        ("y", np.arange(5), {"units": "degrees_north"}),
        ("x", drifting, {"units": "degrees_east"}),
    )
    np.testing.assert_array_equal(saved(values, y, x).metadata["geolocation"]["lon"][3], drifting)


def test_coordinates_of_a_microscope_are_a_pixel_size(values):
    cube = saved(
        values, ("y", np.arange(5) / 2, {"units": "um"}), ("x", np.arange(6) / 4, {"units": "um"})
    )
    assert (cube.pixel_size, cube.metadata.get("transform")) == (PixelSize(0.5, 0.25), None)


@pytest.mark.parametrize("version", [2, 3])
def test_fill_of_zero_in_xarrays_zarr(values, version):
    dataset = xr.Dataset({"r": (("band", "y", "x"), values)})
    dataset.to_zarr("a.zarr", zarr_format=version, encoding={"r": {"_FillValue": 0}})
    dataset.to_zarr("b.zarr", zarr_format=version)
    assert (read("a.zarr").nodata, read("b.zarr").nodata) == (0, None)


@pytest.mark.parametrize(("nodata", "fill"), [(-9999, -9999), (0, 0), (None, -32768)])
def test_our_zarr_never_declares_zero_missing_unless_it_is(values, nodata, fill):
    write("a.zarr", Cube(values, nodata=nodata), dtype="input")
    assert (zarr.open_array("a.zarr/cube").fill_value, read("a.zarr").nodata) == (fill, nodata)


def test_bands_that_gdal_saved_as_variables_keep_their_own_scales(values):
    write("a.tif", Cube(values, [450, 550, 650, 850], scale=np.arange(1.0, 5)), dtype="input")
    rasterio.shutil.copy("a.tif", "a.nc", driver="netCDF")
    cube = read("a.nc")
    assert ([*cube.scale], [*cube.wavelengths]) == ([1, 2, 3, 4], [450, 550, 650, 850])


def test_bands_named_by_a_coordinate_of_text(values):
    array = xr.DataArray(values, {"band": [f"{n} eV" for n in (7, 8, 9, 10)]}, ("band", "y", "x"))
    array.to_netcdf("a.nc")
    assert read("a.nc").spectral_axis.describe(3) == "10 eV"


def test_data_array_is_saved_by_its_labels(values):
    dimensions = ("y", "x", "wavelength")
    write(
        "a.hdr",
        xr.DataArray(values.transpose(1, 2, 0), {"wavelength": [450, 500, 550, 600]}, dimensions),
    )
    np.testing.assert_array_equal(read("a.hdr").data, values)
    assert read("a.hdr").wavelengths[0] == 450
