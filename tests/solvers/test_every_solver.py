"""What every entry of METHODS promises."""

import threading
from functools import cache

import numpy as np
import pytest
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise import METHODS, CubeError, denoise
from napari_hsi_denoise.pipeline import request, survey
from napari_hsi_denoise.runtime.threads import Cancelled

ITERATIVE = [name for name, method in METHODS.items() if "iterations" in method.knobs]
CLEAN = clean_cube(20, 24, 28)
NOISY = with_noise(CLEAN, 0.05, impulses=0.05)

every_method = pytest.mark.parametrize("method", METHODS)
every_iterative_method = pytest.mark.parametrize("method", ITERATIVE)


@pytest.fixture
def one_survey(monkeypatch):
    """Methods that are given the same cube share its noise estimate, the costliest step here."""
    monkeypatch.setattr(request, "estimate_noise", survey.estimate_noise_once)


@cache
def default_run(method):
    return denoise(NOISY, method, threads=2)


@every_method
def test_dense_noise_is_removed(method, one_survey):
    noisy = with_noise(CLEAN, 0.05)
    assert psnr(CLEAN, denoise(noisy, method).denoised) > psnr(CLEAN, noisy) + 4


@every_iterative_method
def test_impulses_go_to_the_sparse_part(method):
    result = default_run(method)
    impulses = np.abs(NOISY - CLEAN) > 0.3
    assert psnr(CLEAN, result.denoised) > 29
    assert np.median(result.sparse[impulses] / (NOISY - CLEAN)[impulses]) > 0.7
    assert np.median(np.abs(result.sparse[~impulses])) < 0.02


@every_iterative_method
def test_the_residual_falls(method):
    history = default_run(method).history
    assert history[-1] < 0.5 * max(history[:3])


@every_method
def test_the_reported_parameters_repeat_the_run_on_any_number_of_threads(method):
    first = default_run(method)
    assert None not in first.parameters.values()
    again = denoise(NOISY, method, threads=1, **first.parameters)
    np.testing.assert_array_equal(again.denoised, first.denoised)
    np.testing.assert_array_equal(again.sparse, first.sparse)


@every_method
def test_units_do_not_matter(method, one_survey):
    gain = np.geomspace(1e-4, 1e4, len(NOISY))[:, None, None]
    restored = denoise((NOISY + 2) * gain, method).denoised / gain - 2
    assert psnr(CLEAN, restored) == pytest.approx(
        psnr(CLEAN, default_run(method).denoised), abs=0.3
    )


@every_method
def test_a_cube_with_little_noise_is_not_harmed(method, one_survey):
    noisy = with_noise(CLEAN, 0.001)
    assert psnr(CLEAN, denoise(noisy, method).denoised) > psnr(CLEAN, noisy)


@every_method
def test_missing_values_stay_missing_and_cost_little(method, one_survey):
    holed = NOISY.copy()
    holed[3, 5:15, 5:15] = holed[:, :3, :4] = np.nan
    restored, present = denoise(holed, method).denoised, ~np.isnan(holed)
    np.testing.assert_array_equal(np.isfinite(restored), present)
    usual = psnr(CLEAN[present], default_run(method).denoised[present])
    assert psnr(CLEAN[present], restored[present]) > usual - 1


@every_method
@pytest.mark.parametrize(
    "shape",
    [(1, 20, 24), (2, 16, 12), (8, 12, 16), (60, 5, 6), (600, 4, 5), (16, 1, 60), (16, 60, 1)],
    ids=str,
)
def test_awkward_shapes_give_a_sound_result(method, shape, one_survey):
    clean = clean_cube(*shape)
    noisy = with_noise(clean, 0.05)
    result = denoise(noisy, method)
    assert np.isfinite(result.sparse).all()
    assert psnr(clean, result.denoised) > psnr(clean, noisy) - 1


@every_iterative_method
def test_the_papers_preset_scales_plainly_and_yields_to_given_values(method):
    result = denoise(NOISY, method, preset="paper", iterations=2)
    assert result.parameters["scaling"] == "plain"
    assert len(result.history) == 2
    assert np.isfinite(result.denoised).all()


@every_iterative_method
def test_cancelling_stops_the_iterations(method):
    cancel, seen = threading.Event(), []

    def watch(progress):
        if progress.stage.startswith("Iteration"):
            seen.append(progress)
            cancel.set()

    with pytest.raises(Cancelled):
        denoise(NOISY, method, progress=watch, cancel=cancel)
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("method", "name"),
    [(m, name) for m in METHODS for name, knob in METHODS[m].knobs.items() if knob.cube_limit],
)
def test_a_rank_too_large_for_the_cube_is_refused_with_the_range(method, name):
    limit = METHODS[method].knobs[name].cube_limit(NOISY.shape)
    with pytest.raises(CubeError, match=rf"{name} is {limit + 1}.* to {limit}"):
        denoise(NOISY, method, **{name: limit + 1})


@every_iterative_method
@pytest.mark.parametrize("preset", ["tuned", "paper"])
def test_scarce_photons_with_nearly_empty_bands_give_a_finite_result(method, preset, one_survey):
    light = CLEAN * np.geomspace(0.003, 3, len(CLEAN))[:, None, None]
    counts = np.random.default_rng(0).poisson(light).astype(np.uint8)
    result = denoise(counts, method, preset=preset, iterations=4)
    assert np.isfinite(result.denoised).all()
    assert np.isfinite(result.sparse).all()
