"""Place that is no map is carried wherever a format can hold it, and otherwise warned of."""

import pickle

import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.warp import transform

from napari_hsi_denoise import Cube, CubeWarning, PixelSize, read, write

pytestmark = pytest.mark.filterwarnings(
    "error::napari_hsi_denoise.CubeWarning",
    "ignore::rasterio.errors.NotGeoreferencedWarning",
    "ignore:numpy.ndarray size",
    "ignore:.*onsolidated",
)
LATITUDE = 50 + np.arange(30.0).reshape(5, 6) / 100
GRID = [10, 0.5, 0, 51, 0, -0.5]


@pytest.fixture
def emit(values):
    rng, swath, ortho = (
        np.random.default_rng(0),
        ("downtrack", "crosstrack"),
        ("ortho_y", "ortho_x"),
    )
    pixels = {"reflectance": ((*swath, "bands"), values.transpose(1, 2, 0))}
    xr.Dataset(pixels, attrs={"geotransform": GRID, "instrument": "EMIT"}).to_netcdf("emit.nc")
    table = {"glt_x": rng.integers(1, 7, (8, 9)), "glt_y": rng.integers(1, 6, (8, 9))}
    table = {name: (ortho, each * np.tri(8, 9, 4, int)) for name, each in table.items()}
    place = xr.Dataset({"lat": (swath, LATITUDE), "lon": (swath, -LATITUDE), **table})
    place.to_netcdf("emit.nc", "a", group="location")
    return read("emit.nc")


def orthorectified(band, table):
    return np.pad(band, ((1, 0), (1, 0)))[np.asarray(table["glt_y"]), np.asarray(table["glt_x"])]


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_crop_of_emit_can_still_be_orthorectified(emit, values, name):
    write(name, emit.data[:, 1:4, 2:], like=pickle.loads(pickle.dumps(emit)), origin=(1, 2))
    kept = np.zeros_like(values[0])
    kept[1:4, 2:] = values[0, 1:4, 2:]
    with xr.open_dataset(name) as root, xr.open_dataset(name, group="location") as table:
        expected = orthorectified(kept, emit.metadata["geolocation"])
        np.testing.assert_array_equal(orthorectified(root.cube[0].values, table), expected)
        np.testing.assert_array_equal(root.cube.lat, LATITUDE[1:4, 2:])
        assert list(root.attrs["geotransform"]) == GRID


def test_geolocation_survives_a_chain_and_gdal_finds_it(emit):
    copy = emit
    for name in ("a.mat", "a.zarr", "a.nc"):
        write(name, copy)
        copy = read(name)
    assert (copy.metadata["glt geotransform"], copy.metadata.get("transform")) == (GRID, None)
    for name, array in emit.metadata["geolocation"].items():
        np.testing.assert_array_equal(copy.metadata["geolocation"][name], array)
    with rasterio.open("netcdf:a.nc:cube") as dataset:
        assert dataset.tags(ns="GEOLOCATION")["Y_DATASET"].endswith("lat")


@pytest.mark.parametrize("name", ["a.hdr", "a.tif", "a.npy"])
def test_format_without_room_for_geolocation_says_so(emit, name):
    with pytest.warns(CubeWarning, match="cannot hold.*glt_x"):
        write(name, emit)


def test_packed_latitudes_on_transposed_axes(values):
    place = {"Latitude": (("x", "y"), LATITUDE.T), "Longitude": (("x", "y"), LATITUDE.T)}
    packed = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}
    dataset = xr.Dataset({"r": (("band", "y", "x"), values)}, place)
    dataset.to_netcdf("a.nc", encoding={"Latitude": packed})
    np.testing.assert_allclose(read("a.nc").metadata["geolocation"]["lat"], LATITUDE)


@pytest.fixture
def unrectified(values):
    points = [GroundControlPoint(r, c, 5e5 + 30 * c, 41e5 - 30 * r) for r, c in np.ndindex(2, 2)]
    terms = [float(n) for n in range(1, 21)]
    model = RPC(0, 1, 37, 2, terms, terms[::-1], 3, 4, -117, 5, terms, terms[::-1], 6, 7)
    with rasterio.open(
        "in.tif", "w", "GTiff", 6, 5, 4, "EPSG:32611", dtype="int16", gcps=points, rpcs=model
    ) as dataset:
        dataset.write(values)
    return read("in.tif")


@pytest.mark.parametrize("names", [["a.tif"], ["a.img"], ["a.img", "b.tif"]])
def test_gdal_finds_control_points_and_rpcs_in_a_crop(unrectified, names):
    write(names[0], unrectified.data[:, 1:, 2:], like=unrectified, origin=(1, 2))
    write(names[-1], read(names[0]))
    with rasterio.open(names[-1]) as dataset, rasterio.open("in.tif") as source:
        (points, crs), model = dataset.gcps, dataset.rpcs
        assert (model.line_off, model.samp_off) == (
            source.rpcs.line_off - 1,
            source.rpcs.samp_off - 2,
        )
        assert (model.samp_den_coeff, model.long_scale) == (source.rpcs.samp_den_coeff, 5)
    last = points[-1]
    assert (last.row, last.col) == (0, -1)
    place = transform(crs or "EPSG:4326", "EPSG:32611", [last.x], [last.y])
    assert np.ravel(place) == pytest.approx([500030, 4099970], abs=1e-3)


def test_control_points_that_only_we_would_find_are_warned_of(unrectified):
    with pytest.warns(CubeWarning, match="control points and rpc info"):
        write("a.h5", unrectified)
    assert read("a.h5").metadata["rpc info"] == unrectified.metadata["rpc info"]


@pytest.mark.parametrize("end", ["hdr", "tif", "ome.tif", "nc", "zarr", "mat", "npy"])
@pytest.mark.parametrize(
    "size", [PixelSize(0.125, 0.3), PixelSize(0.9, 0.9, "nm"), PixelSize(2, 2, "arcsec")]
)
def test_pixel_size_survives(values, end, size):
    write(f"a.{end}", Cube(values, pixel_size=size))
    copy = read(f"a.{end}")
    assert (copy.pixel_size, copy.metadata.get("transform")) == (size, None)
