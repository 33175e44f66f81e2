import dask.array as da
import numpy as np
import pytest

from napari_hsi_denoise.pipeline.entrance import as_scene
from napari_hsi_denoise.pipeline.sampling import SAMPLE_PIXELS, sample_patches

FILL = -1


def coordinates(rows, columns):
    """Two bands that give each pixel's row and column, from 1."""
    return np.indices((rows, columns), np.int16) + 1


def sample(cube, band_axis=None):
    return sample_patches(as_scene(cube, band_axis, FILL))


class Metered:
    def __init__(self, array):
        self.array, self.shape, self.dtype, self.entries = array, array.shape, array.dtype, 0

    def __getitem__(self, index):
        self.entries += self.array[index].size
        return self.array[index]


@pytest.mark.parametrize("shape", [(1000, 1000), (4000, 200), (256, 256), (120, 3000)])
def test_every_part_of_the_scene_gets_its_share(shape):
    patches = sample(coordinates(*shape))
    assert patches.shape == (2, 100, 10, 10)
    counts, *_ = np.histogram2d(*patches[:, :, 5, 5], 3, [(0, side) for side in shape])
    assert 6 <= counts.min() <= counts.max() <= 16


@pytest.mark.parametrize("fill", [FILL, 0])
def test_a_scene_that_is_mostly_fill_is_sampled_fully_without_reading_it_all(fill):
    cube = coordinates(2000, 2000)
    cube[:, np.abs(cube[0] - cube[1]) > 20] = fill
    metered = Metered(cube)
    rows = sample(metered)[0]
    assert (rows != FILL).sum() >= SAMPLE_PIXELS
    assert np.histogram(rows[rows > 0], 4, (0, 2000))[0].min() > 1000
    assert metered.entries < 0.08 * cube.size


def test_a_speck_of_data_is_found():
    cube = np.full((2, 300, 300), FILL, np.int16)
    assert sample(cube).size == 0
    cube[:, 201:204, 52:58] = 5
    assert (sample(cube) == 5).sum() == 2 * 3 * 6


@pytest.mark.parametrize("valid_columns", [300, 40])
def test_chunks_and_axis_order_do_not_change_the_sample(valid_columns):
    cube = coordinates(400, 300)
    cube[:, :, valid_columns:] = FILL
    expected = sample(cube)
    np.testing.assert_array_equal(sample(da.from_array(cube, (1, 130, 77))), expected)
    np.testing.assert_array_equal(sample(np.moveaxis(cube, 0, 2).copy(), 2), expected)


def test_a_computed_chunk_is_not_computed_for_every_patch():
    computed = []
    cube = da.from_array(coordinates(400, 300), (1, -1, -1))
    sample(cube.map_blocks(lambda band: computed.append(1) or band, meta=cube._meta))
    assert len(computed) == 2
