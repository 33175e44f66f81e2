import numpy as np
import pytest

from napari_hsi_denoise.operators.differences import (
    AXES,
    difference,
    difference_adjoint,
    solve_differences,
)
from napari_hsi_denoise.operators.local_minimum import LocalMinimumDifference

SHAPES = [(4, 5, 7), (1, 5, 7), (4, 1, 7), (4, 5, 1), (2, 2, 2), (3, 190, 200)]
every_shape = pytest.mark.parametrize("shape", SHAPES, ids=str)
every_axis = pytest.mark.parametrize("axis", AXES)


def cubes(shape):
    return np.random.default_rng(0).standard_normal((2, *shape), np.float32)


@every_shape
@every_axis
def test_difference_is_forward_and_zero_at_the_end(shape, axis):
    x, _ = cubes(shape)
    expected = np.diff(x, axis=axis, append=x.take([-1], axis))
    np.testing.assert_array_equal(difference(x, axis), expected)


@every_shape
@every_axis
def test_difference_has_the_right_adjoint(shape, axis):
    x, y = cubes(shape).astype(float)
    assert np.vdot(difference(x, axis), y) == pytest.approx(np.vdot(x, difference_adjoint(y, axis)))


@every_axis
@pytest.mark.parametrize("operator", [difference, difference_adjoint])
def test_runs_of_bands_add_up_to_the_whole(operator, axis):
    x, _ = cubes((5, 4, 6))
    parts = [operator(x, axis, bands) for bands in np.s_[:1, 1:4, 4:]]
    np.testing.assert_array_equal(np.concatenate(parts), operator(x, axis))


@every_shape
def test_the_solution_satisfies_its_system(shape):
    b, x = cubes(shape)
    solve_differences(lambda bands: b[bands].copy(), 0.7, out=x)
    applied = 0.7 * x + sum(difference_adjoint(difference(x, axis), axis) for axis in AXES)
    np.testing.assert_allclose(applied, b, atol=1e-4)


@every_shape
@every_axis
def test_local_minimum_is_the_least_magnitude_of_each_patch(shape, axis):
    differences = difference(cubes(shape)[0], axis)
    expected = np.abs(differences)
    for spatial in (1, 2):
        expected = np.minimum.reduceat(expected, np.arange(0, shape[spatial], 3), axis=spatial)
    minima = LocalMinimumDifference(shape, axis, 3).select(differences, np.s_[:])
    np.testing.assert_array_equal(minima, expected)


@every_shape
@every_axis
def test_local_minimum_has_the_right_adjoint_while_its_choices_hold(shape, axis):
    x, _ = cubes(shape)
    operator = LocalMinimumDifference(shape, axis, 3)
    minima = operator.select(difference(x, axis), np.s_[:])
    y, spread = np.abs(cubes(minima.shape)[1]), np.zeros_like(x)
    operator.add_adjoint(y, spread)
    assert np.vdot(minima, y) == pytest.approx(np.vdot(x.astype(float), spread), rel=1e-4)
