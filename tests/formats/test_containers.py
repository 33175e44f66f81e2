from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from synthetic import clean_cube, with_noise

from napari_hsi_denoise import CubeError, CubeWarning, read, write

CENTRES = [450, 550, 650, 850]


def test_choice_among_cubes_is_said_and_can_be_changed(values):
    stored = values.transpose(1, 2, 0)
    scipy.io.savemat("a.mat", {"mask": stored * 0, "scene": {"x": stored, "wl": CENTRES}})
    with pytest.warns(CubeWarning, match="opened 'scene.x'"):
        cube = read("a.mat")
    np.testing.assert_array_equal(cube.data, values)
    assert (cube.metadata["candidates"], [*cube.wavelengths]) == (["scene.x", "mask"], CENTRES)
    assert not read("a.mat", variable="mask").data.any()
    with pytest.raises(CubeError, match="no variable 'y'"):
        read("a.mat", variable="y")


def test_bands_by_pixels(values):
    table = values.transpose(0, 2, 1).reshape(4, -1)
    scipy.io.savemat("a.mat", {"Y": table, "nRow": 5, "nCol": 6})
    np.testing.assert_array_equal(read("a.mat").data, values)


@pytest.mark.parametrize("axis", range(3))
def test_hidden_band_axis_is_found_from_the_values(axis):
    scene = with_noise(clean_cube(bands=40, rows=40, columns=64), sigma=0.03)
    np.save("a.npy", np.moveaxis(scene, 0, axis))
    with pytest.warns(CubeWarning, match=f"took axis {axis}"):
        np.testing.assert_array_equal(read("a.npy").data, scene)
    assert read("a.npy", band_axis=-1).metadata["band_axis"] == 2


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz(values, save):
    save("a.npz", cube=np.asfortranarray(values), wavelengths=CENTRES, notes=np.array({}))
    np.testing.assert_array_equal(read("a.npz").data, values)


def test_nothing_is_unpickled():
    np.save("a.npy", np.empty((2, 2, 2), object))
    with pytest.raises(CubeError, match="pickled"):
        read("a.npy")


def test_classic_netcdf_by_its_dimensions(values):
    with scipy.io.netcdf_file("a.nc", "w") as file:
        for name, axis in {"lat": range(5), "wavelength": CENTRES, "lon": range(6)}.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f", (name,))[:] = axis
        file.createVariable("v", "h", ("lat", "wavelength", "lon"))[:] = values.swapaxes(0, 1)
    cube = read("a.nc")
    np.testing.assert_array_equal(cube.data, values)
    assert ([*cube.wavelengths], cube.metadata["transform"]) == (CENTRES, (-0.5, 1, 0, -0.5, 0, 1))


def test_one_variable_for_each_band(values):
    group = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    for centre, band in zip([450, 550, 650, 1050], values, strict=True):
        group.create_array(
            f"rhos_{centre}",
            data=band,
            fill_value=None,
            attributes={"_ARRAY_DIMENSIONS": ["y", "x"]},
        )
    np.testing.assert_array_equal(read("a.zarr").data, values)
    assert (read("a.zarr").wavelengths[-1], read("a.zarr").nodata) == (1050, None)


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "metadata": {"axes": "CYX", "Channel": {"EmissionWavelength": CENTRES}}},
        {"imagej": True, "metadata": {"axes": "ZYX", "Labels": [f"{c} nm" for c in CENTRES]}},
        {"planarconfig": "separate", "tile": (16, 16), "metadata": {"wavelengths": CENTRES}},
    ],
)
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_tiff_stacks(options, compression):
    data = np.random.default_rng(0).integers(0, 999, (4, 37, 21), np.uint16)
    tifffile.imwrite("a.tif", data, photometric="minisblack", compression=compression, **options)
    cube = read("a.tif")
    np.testing.assert_array_equal(cube.data, data)
    assert [*cube.wavelengths] == CENTRES


def test_appended_tiff_pages_with_a_sidecar(values):
    for band in values:
        tifffile.imwrite("a.tif", band, append=True)
    items = "".join(
        f'<MDI key="{k}">{v}</MDI>' for k, v in {"wavelength": "{1.1,1.2,1.3,2}"}.items()
    )
    Path("a.tif.aux.xml").write_text(
        f'<PAMDataset><Metadata domain="ENVI">{items}</Metadata></PAMDataset>'
    )
    np.testing.assert_array_equal(read("a.tif").data, values)
    assert [*read("a.tif").wavelengths] == [1100, 1200, 1300, 2000]


@pytest.mark.parametrize(
    ("labels", "last"), [([1, 2, 10, 11], None), ([450, 550, 950, 1050], 1050)]
)
def test_folder_is_sorted_by_number(values, labels, last):
    for label, band in zip(labels, values, strict=True):
        iio.imwrite(f"scene_{label}.png", band.astype(np.uint16))
    iio.imwrite("scene_rgb.png", np.zeros((5, 6, 3), np.uint8))
    cube = read(".")
    np.testing.assert_array_equal(cube.data, values)
    assert (cube.wavelengths if last is None else cube.wavelengths[-1]) == last


@pytest.mark.parametrize("name", ["a.img", "a.tif", "a.mat", "a.h5", "a.npy"])
@pytest.mark.parametrize("kept", [0.001, 0.02, 0.6])
def test_truncated_files(name, kept):
    path, *_ = write(name, clean_cube())
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(CubeError, match="truncated"):
        read(name)


@pytest.mark.parametrize(
    "name", ["a.txt", "a.img", "a.hdr", "a.tif", "a.mat", "a.nc", "a.npz", "a.lan"]
)
def test_unrelated_file(name):
    Path(name).write_text("shopping list\n" * 20)
    with pytest.raises(CubeError, match=f"{name} (is not|has no header)"):
        read(name)


def test_damaged_chunk_is_a_cube_error(cube):
    write("a.zarr", cube)
    Path("a.zarr/cube/c/1/0/0").write_bytes(b"nonsense" * 9)
    with pytest.raises(CubeError, match="damaged"):
        np.asarray(read("a.zarr").data)


def test_absurd_size_is_refused_before_any_allocation():
    zarr.create_array("a.zarr", shape=(10**6,) * 3, chunks=(9, 9, 9), dtype="f4")
    with pytest.raises(CubeError, match="too large"):
        read("a.zarr")
