"""Made-up files with the layouts of sensors' products."""

import h5py
import numpy as np
import pytest

from napari_hsi_denoise import read

pytestmark = pytest.mark.filterwarnings("ignore:.*several cubes")
CENTRES = [450.0, 550, 1400, 1500]


def product(datasets, attributes):
    with h5py.File("a.h5", "w") as file:
        for name, data in datasets.items():
            file.create_dataset(name, data=data, compression="gzip" if np.ndim(data) > 2 else None)
        for name, items in attributes.items():
            file[name].attrs.update(items)
    return read("a.h5")


def test_emit_is_not_given_the_map_of_its_lookup_table(values):
    bands = {"wavelengths": CENTRES, "fwhm": [8] * 4, "good_wavelengths": [1, 1, 0, 1]}
    cube = product(
        {"radiance": values.transpose(1, 2, 0)}
        | {f"sensor_band_parameters/{name}": data for name, data in bands.items()},
        {"/": {"geotransform": [1, 1, 0, 4, 0, -1]}, "radiance": {"_FillValue": -9999}},
    )
    np.testing.assert_array_equal(cube.data, values)
    assert ([*cube.wavelengths], cube.fwhm[0], cube.nodata) == (CENTRES, 8, -9999)
    assert cube.bad_bands.tolist() == [False, False, True, False]
    assert "transform" not in cube.metadata


def test_neon(values):
    site, place = "SJER/Reflectance", "UTM,1,1,257000,4112000,1,1,11,North,WGS-84"
    cube = product(
        {
            f"{site}/Reflectance_Data": values.transpose(1, 2, 0),
            f"{site}/Metadata/Spectral_Data/Wavelength": CENTRES,
            f"{site}/Metadata/Coordinate_System/Map_Info": place,
        },
        {
            site: {"Band_Window_1_Nanometers": [1340, 1445]},
            f"{site}/Reflectance_Data": {"Scale_Factor": 1e4, "Data_Ignore_Value": -9999},
        },
    )
    np.testing.assert_array_equal(cube.data, values)
    assert (cube.scale, cube.nodata, np.flatnonzero(cube.bad_bands)) == (1e-4, -9999, [2])
    assert cube.metadata["transform"] == (257000, 1, 0, 4112000, 0, -1)


@pytest.mark.parametrize(
    ("scaling", "scale", "offset"),
    [
        ({"ScaleFactor_Vnir": 100, "ScaleFactor_Swir": 50, "Offset_Swir": 1}, 0.02, -1),
        ({"L2ScaleSwirMin": 1, "L2ScaleSwirMax": 3}, 2 / 65535, 1),
    ],
)
def test_prisma_detectors_are_joined_in_order(values, scaling, scale, offset):
    fields = "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields"
    lines = values.transpose(1, 0, 2)
    lists = {"List_Cw_Vnir": [0, 1400, 450], "List_Cw_Swir": [1500, 550, 0], "Epsg_Code": 32632}
    corner = {"Product_ULcorner_easting": 1015, "Product_ULcorner_northing": 1985}
    cube = product(
        {f"{fields}/VNIR_Cube": lines[:, [0, 2, 0]], f"{fields}/SWIR_Cube": lines[:, [3, 1, 0]]},
        {"/": lists | corner | scaling},
    )
    np.testing.assert_array_equal(cube.data, values)
    assert ([*cube.wavelengths], cube.nodata) == (CENTRES, 0)
    assert (cube.scale[1], cube.offset[1]) == (scale, offset)
    assert cube.scale[0] != scale
    assert cube.metadata["transform"] == (1000, 30, 0, 2000, 0, -30)


def test_pace_level_2(values):
    cube = product(
        {
            "geophysical_data/Rrs": values.transpose(1, 2, 0),
            "geophysical_data/Rrs_unc": values.transpose(1, 2, 0) * 0,
            "sensor_band_parameters/wavelength": np.arange(300, 310),
            "sensor_band_parameters/wavelength_3d": CENTRES,
        },
        {"geophysical_data/Rrs": {"scale_factor": 2e-6, "add_offset": 0.05, "_FillValue": -32767}},
    )
    np.testing.assert_array_equal(cube.data, values)
    assert ([*cube.wavelengths], cube.scale, cube.offset) == (CENTRES, 2e-6, 0.05)


def test_pace_level_1_detectors_are_joined(values):
    datasets = {}
    for name, part in {"blue": np.s_[:2], "red": np.s_[2:3], "SWIR": np.s_[3:]}.items():
        datasets[f"observation_data/rhot_{name}"] = values[part]
        datasets[f"sensor_band_parameters/{name}_wavelength"] = CENTRES[part]
    cube = product(datasets, {})
    np.testing.assert_array_equal(cube.data, values)
    assert [*cube.wavelengths] == CENTRES


def test_tanager_grid(values):
    name = "HDFEOS/GRIDS/HYP/Data Fields/surface_reflectance"
    structure = 'GridName="HYP"\nUpperLeftPointMtrs=(100.0,900.0)\nLowerRightMtrs=(280.0,750.0)'
    cube = product(
        {
            name: values,
            f"{name}_uncertainty": values * 0,
            "HDFEOS INFORMATION/StructMetadata.0": structure,
        },
        {
            name: {"wavelengths": CENTRES, "_FillValue": -9999},
            "HDFEOS/GRIDS/HYP": {"epsg_code": 32610},
        },
    )
    np.testing.assert_array_equal(cube.data, values)
    assert ([*cube.wavelengths], cube.nodata, cube.metadata["crs"]) == (
        CENTRES,
        -9999,
        "EPSG:32610",
    )
    assert cube.metadata["transform"] == (100, 30, 0, 900, 0, -30)


def test_neon_radiance_is_the_sum_of_its_parts(values):
    whole, fraction = (values // 4).astype("u1"), (values % 4 * 12_500).astype("u2")
    whole[0, 0, 0], fraction[0, 0, 0] = 255, 65_535
    name = "SJER/Radiance/Radiance{}Part".format
    cube = product(
        {name("Integer"): whole.transpose(1, 2, 0), name("Decimal"): fraction.transpose(1, 2, 0)},
        {name("Decimal"): {"Scale_Factor": 5e4}},
    )
    np.testing.assert_array_equal(cube.data, np.where(values == 1, cube.nodata, values / 4))
    assert cube.scale == 1


def test_hyperspy_axes(values):
    with h5py.File("a.hspy", "w") as file:
        file["Experiments/map/data"] = values.transpose(1, 2, 0)
        for index, (name, unit) in enumerate([("a", "µm"), ("b", "µm"), ("Energy loss", "eV")]):
            about = {"name": name, "units": unit, "navigate": index < 2, "offset": 9, "scale": 2}
            file.create_group(f"Experiments/map/axis-{index}").attrs.update(about)
    cube = read("a.hspy")
    np.testing.assert_array_equal(cube.data, values)
    assert (cube.spectral_axis.label, cube.spectral_axis.values[-1]) == ("Energy loss (eV)", 15)
    assert cube.pixel_size == (2, 2, "µm")


@pytest.mark.parametrize(
    "attributes",
    [
        {"e/d": {"signal": "counts", "axes": [".", "e0", "."]}},
        {"e/d": {"signal": "counts", "e0_indices": 1}},
        {"e/d/counts": {"signal": 1}, "e/d/e0": {"axis": 2}},
    ],
)
def test_nexus_axes(values, attributes):
    attributes = {"e/d": {}, "e/d/e0": {}} | attributes
    attributes["e/d"] = attributes["e/d"] | {"NX_class": "NXdata"}
    attributes["e/d/e0"] = attributes["e/d/e0"] | {"units": "keV"}
    cube = product({"e/d/counts": values.swapaxes(0, 1), "e/d/e0": CENTRES}, attributes)
    np.testing.assert_array_equal(cube.data, values)
    assert (cube.spectral_axis.unit, cube.wavelengths) == ("keV", None)


@pytest.mark.parametrize("name", ["Preview/Image", "camera"])
def test_colour_picture_never_wins(name):
    datasets = {
        name: np.zeros((64, 64, 3), "u1"),
        "scan": np.ones((40, 4, 4)),
        "wl": range(400, 440),
    }
    assert product(datasets, {}).metadata["variable"] == "scan"


def test_odemis_scales_are_a_list_or_a_step(values):
    scales = {
        "DimensionScaleC": np.multiply(CENTRES, 1e-9),
        "DimensionScaleX": 1e-6,
        "DimensionScaleY": 2e-6,
    }
    cube = product(
        {"Image": values[:, None, None], **scales},
        {"Image": {"DIMENSION_LABELS": list("CTZYX")}} | {name: {"UNIT": "m"} for name in scales},
    )
    np.testing.assert_array_equal(cube.data, values)
    assert ([*cube.wavelengths], cube.pixel_size) == (CENTRES, (2, 1, "µm"))
