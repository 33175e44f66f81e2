"""Masks, and what microscopes and satellites keep in and beside their TIFFs."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile

from napari_hsi_denoise import CubeWarning, PixelSize, PlaneAxis, read, write

pytestmark = pytest.mark.filterwarnings(
    "error::napari_hsi_denoise.CubeWarning", "ignore::rasterio.errors.NotGeoreferencedWarning"
)
MASK = np.tri(5, 6, 2, np.uint8) * 255


def geotiff(name, data, **profile):
    dataset = rasterio.open(name, "w", "GTiff", 6, 5, len(data), dtype=data.dtype, **profile)
    dataset.write(data)
    return dataset


@pytest.mark.parametrize(
    ("dtype", "bands", "nodata"), [("u1", 4, None), ("f4", 1, None), ("i2", 2, -1)]
)
@pytest.mark.parametrize("internal", [True, False])
def test_masked_pixels_stay_masked_and_no_others(values, internal, dtype, bands, nodata):
    data = values[:bands].astype(dtype)
    data[:, -1, :2] = 0, 255
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal),
        geotiff("a.tif", data, nodata=nodata) as file,
    ):
        file.write_mask(MASK)
        file.build_overviews([2])
    write("b.tif", pickle.loads(pickle.dumps(read("a.tif"))), dtype="input")
    with rasterio.open("b.tif") as copy:
        np.testing.assert_array_equal(copy.dataset_mask(), MASK)
        np.testing.assert_array_equal(copy.read()[:, MASK > 0], data[:, MASK > 0])


def test_alpha_is_a_mask_unless_it_is_a_measured_band(values):
    data = values.astype("u1")
    geotiff("measured.tif", data, photometric="rgb", alpha="yes").close()
    assert read("measured.tif").nodata is None
    data[3] = MASK
    geotiff("a.tif", data, photometric="rgb", alpha="yes").close()
    cube = read("a.tif")
    np.testing.assert_array_equal(cube.data[0] == cube.nodata, MASK == 0)
    assert cube.bad_bands.tolist() == [False, False, False, True]


def test_pixel_is_point_keeps_its_place(values):
    with geotiff(
        "a.tif", values, crs="EPSG:32611", transform=rasterio.Affine(2, 0, 9, 0, -2, 9)
    ) as file:
        file.update_tags(AREA_OR_POINT="Point")
    write("b.tif", read("a.tif"))
    with rasterio.open("a.tif") as source, rasterio.open("b.tif") as copy:
        assert copy.xy(1, 1) == source.xy(1, 1)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"extratags": [(274, "H", 1, 3, True)]}, "orientation"),
        ({"colormap": np.zeros((3, 256), "u2")}, "palette"),
    ],
)
def test_tags_that_are_not_applied_are_warned_of(options, said):
    tifffile.imwrite("a.tif", MASK, **options)
    with pytest.warns(CubeWarning, match=said):
        read("a.tif")


def test_imagej_calibration(values):
    about = {"axes": "ZCYX", "unit": "micron", "spacing": 2, "cf": 0, "c0": -5, "c1": 0.5}
    tifffile.imwrite(
        "a.tif", np.stack([values] * 2), imagej=True, resolution=(4, 8), metadata=about
    )
    cube = read("a.tif", planes="all")
    assert (cube.pixel_size, cube.planes) == (PixelSize(0.125, 0.25), (PlaneAxis("z", 2, "µm"),))
    assert (cube.scale, cube.offset) == (0.5, -5)


def test_digital_micrograph_calibration(values):
    tags = {
        65003: "nm",
        65004: "nm",
        65005: "eV",
        65008: 280.0,
        65009: 2.0,
        65010: 3.0,
        65011: 0.25,
    }
    extra = [(code, "s" if isinstance(v, str) else "d", 1, v, True) for code, v in tags.items()]
    tifffile.imwrite("a.tif", values, photometric="minisblack", metadata=None, extratags=extra)
    cube = read("a.tif")
    assert (cube.spectral_axis.describe(3), cube.pixel_size) == ("280.75 eV", PixelSize(3, 2, "nm"))


@pytest.mark.parametrize(("detector", "bands", "first"), [("", 4, 1), ("_SWIR", 3, 2)])
def test_enmap_bands_come_from_its_metadata(values, detector, bands, first):
    name = f"ENMAP01-L1B-SPECTRAL_IMAGE{detector}.TIF"
    geotiff(name, values[:bands]).close()
    with pytest.warns(CubeWarning, match="METADATA.XML"):
        read(name)
    listed = "".join(
        f"<bandID><wavelengthCenterOfBand>{400 * n}</wavelengthCenterOfBand>"
        f"<GainOfBand>{n}</GainOfBand><OffsetOfBand>2</OffsetOfBand></bandID>"
        for n in range(1, 5)
    )
    text = f"<level_X><bandCharacterisation>{listed}</bandCharacterisation></level_X>"
    Path("ENMAP01-L1B-METADATA.XML").write_text(text)
    cube = read(name)
    assert (cube.wavelengths[0], cube.scale[0], cube.offset) == (400 * first, first, 2)


def test_zeiss_channels_have_edges_and_the_thumbnail_is_no_cube(values):
    about, edges_at = np.zeros(1, tifffile.TIFF.CZ_LSMINFO), 4096
    about[["MagicNumber", "StructureSize", "OffsetChannelWavelength"]] = (
        0x0400494C,
        about.nbytes,
        edges_at,
    )
    about[[f"Dimension{axis}" for axis in ("Time", "Z", "Channels", "Y", "X")]] = 1, 1, 4, 5, 6
    about[["VoxelSizeY", "VoxelSizeX"]] = 2e-7, 1e-7
    plain = {"planarconfig": "separate", "photometric": "minisblack", "metadata": None}
    with tifffile.TiffWriter("a.lsm") as file:
        file.write(
            values.astype("u1"), extratags=[(34412, "B", about.nbytes, about.tobytes())], **plain
        )
        file.write(np.zeros((3, 9, 9), "u1"), subfiletype=1, **plain)
    with Path("a.lsm").open("r+b") as file:
        file.seek(edges_at)
        file.write(np.int32(4).tobytes() + (np.arange(500, 580, 10) * 1e-9).tobytes())
    cube = read("a.lsm")
    np.testing.assert_array_equal(cube.data, values)
    assert (cube.wavelengths, cube.fwhm[0]) == (
        pytest.approx([505, 525, 545, 565]),
        pytest.approx(10),
    )
    assert cube.pixel_size == PixelSize(0.2, 0.1)
