import sys
from types import SimpleNamespace

import numpy as np
import pytest
from synthetic import clean_cube, psnr, with_noise

from napari_hsi_denoise import METHODS, CubeError, denoise
from napari_hsi_denoise.solvers import priors

CLEAN = clean_cube(20, 24, 28)
NOISY = with_noise(CLEAN, 0.1, impulses=0.1)


def quality(**parameters):
    return psnr(CLEAN, denoise(NOISY, "frctr-pnp", **parameters).denoised)


@pytest.mark.parametrize("prior", ["block-matching", "tv"])
def test_a_prior_improves_on_the_rank_bound_alone(prior):
    assert quality(prior=prior) > quality(prior="none") + 1 > psnr(CLEAN, NOISY) + 8


@pytest.mark.parametrize(("axis", "name"), [(1, "rank"), (2, "column_rank"), (0, "spatial_rank")])
def test_each_rank_bounds_its_own_mode(axis, name):
    cube = np.concatenate([NOISY, 1 - NOISY], axis=1)  # plain scaling leaves this one as it is
    settings = {"prior": "none", "scaling": "plain", "growth": 1.3, "iterations": 40}
    ranks = {"rank": 20, "column_rank": 20} | {name: 3}
    denoised = denoise(cube, "frctr-pnp", **settings, **ranks).denoised
    values = np.linalg.svd(np.fft.rfft(np.moveaxis(denoised, axis, 0), axis=0), compute_uv=False)
    assert values[:, 3].max() < 0.02 * values[:, 2].max()


@pytest.mark.parametrize(
    ("shape", "printed"), [((80, 200, 200), (4, 4, 110)), ((191, 256, 256), (8, 8, 180))]
)
def test_the_papers_preset_has_the_printed_ranks_for_the_papers_cubes(shape, printed):
    method = METHODS["frctr-pnp"]
    p = method.estimate(method.configure({"preset": "paper"}), SimpleNamespace(shape=shape))
    assert (p.rank, p.column_rank, p.spatial_rank) == printed


@pytest.mark.parametrize(("prior_on", "depth", "count"), [("eigenimages", 5, 1), ("bands", 1, 20)])
def test_a_function_gets_the_images_and_the_level_of_equation_21(prior_on, depth, count):
    calls = []

    def record(images, sigma):
        calls.append((images.shape, pytest.approx(sigma)))
        return images

    settings = {"eigenimages": 5, "smoothing": 255**2, "penalty": 4, "growth": 2, "iterations": 2}
    denoise(NOISY, "frctr-pnp", prior=record, prior_on=prior_on, **settings)
    assert calls == [((depth, 24, 28), beta**-0.5) for beta in (4, 8) for _ in range(count)]


@pytest.mark.parametrize(
    ("prior", "cause"),
    [(lambda x, _: x[0], "shape"), (lambda x, _: None, "object"), (lambda x, _: x * np.nan, "NaN")],
)
def test_an_unusable_answer_from_a_function_is_named(prior, cause):
    with pytest.raises(CubeError, match=f"prior returned.*{cause}"):
        quality(prior=prior)


def test_a_bm3d_that_cannot_load_names_the_alternative(monkeypatch):
    monkeypatch.setitem(sys.modules, "bm3d", None)
    with pytest.raises(CubeError, match=r"cannot be loaded.*block-matching"):
        quality(prior="bm3d")


def test_the_bm3d_package_denoises_even_a_narrow_image():
    try:
        priors.load_bm3d()
    except CubeError as error:
        pytest.skip(str(error))
    clean = CLEAN[:1, :5]
    noisy = with_noise(clean, 0.1)
    assert psnr(clean, priors.bm3d_filter(noisy, 0.1)) > psnr(clean, noisy) + 2
