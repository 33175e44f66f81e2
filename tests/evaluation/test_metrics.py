import threading

import dask.array as da
import numpy as np
import pytest
from scipy.spatial.distance import cosine
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from synthetic import clean_cube, with_noise

from napari_hsi_denoise import Cancelled, Cube, CubeError, CubeWarning, compare
from napari_hsi_denoise.evaluation import values

CLEAN = clean_cube(bands=6).astype(float)
NOISY = with_noise(CLEAN, np.linspace(0.01, 0.1, 6), impulses=0.01).astype(float)

# piq.fsim(x, y, data_range=1.0, chromatic=False) of piq 0.8.0, on `seeded_pair` as float64
# tensors of shape (1, 1, rows, columns). Recorded, because piq needs all of PyTorch.
PIQ_FSIM = [
    (64, 64, 0.02, 0.965347),
    (64, 80, 0.1, 0.742883),
    (51, 77, 0.05, 0.884664),
    (100, 33, 0.3, 0.507829),
    (400, 420, 0.1, 0.944954),
]


def seeded_pair(rows, columns, sigma):
    rng = np.random.RandomState(rows)  # the legacy generator's stream is frozen
    down, across = np.indices((rows, columns))
    tiles = rng.uniform(0.2, 0.8, (rows // 9 + 1, columns // 13 + 1))[down // 9, across // 13]
    clean = tiles + 0.1 * np.sin(down / 3 + across / 5)
    return clean, np.clip(clean + sigma * rng.standard_normal(clean.shape), 0, 1)


def reference_scores(clean, noisy):
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 1}
    return np.transpose(
        [
            (peak_signal_noise_ratio(x, y, data_range=1), structural_similarity(x, y, **options))
            for x, y in zip(clean, noisy, strict=True)
        ]
    )


def test_psnr_and_ssim_agree_with_scikit_image():
    psnr, ssim = reference_scores(CLEAN, NOISY)
    metrics = compare(CLEAN, NOISY, peak=1)
    assert metrics.psnr == pytest.approx(psnr, abs=1e-9)
    assert metrics.ssim == pytest.approx(ssim, abs=1e-9)
    assert (metrics.mpsnr, metrics.mssim) == pytest.approx((psnr.mean(), ssim.mean()))


def test_by_default_each_band_is_scored_on_its_own_range():
    low, span = CLEAN.min((1, 2), keepdims=True), np.ptp(CLEAN, (1, 2), keepdims=True)
    psnr, ssim = reference_scores((CLEAN - low) / span, (NOISY - low) / span)
    gain = np.logspace(-6, 4, 6)[:, None, None]
    metrics = compare((CLEAN + 3) * gain, (NOISY + 3) * gain)
    assert metrics.psnr == pytest.approx(psnr)
    assert metrics.ssim == pytest.approx(ssim)


@pytest.mark.parametrize(("rows", "columns", "sigma", "expected"), PIQ_FSIM)
def test_fsim_agrees_with_piq(rows, columns, sigma, expected):
    clean, noisy = seeded_pair(rows, columns, sigma)
    assert compare(clean[None], noisy[None], peak=1).mfsim == pytest.approx(expected, abs=5e-5)


def test_sam_and_ergas_follow_their_definitions():
    spectra = zip(CLEAN.reshape(6, -1).T, NOISY.reshape(6, -1).T, strict=True)
    angle = np.mean([np.degrees(np.arccos(1 - cosine(x, y))) for x, y in spectra])
    relative = ((NOISY - CLEAN) ** 2).mean((1, 2)) / CLEAN.mean((1, 2)) ** 2
    metrics = compare(CLEAN, NOISY)
    assert (metrics.sam, metrics.ergas) == pytest.approx((angle, 100 * np.sqrt(relative.mean())))


def test_identical_cubes_score_perfectly_but_one_identical_band_does_not():
    assert compare(CLEAN, CLEAN).figures == pytest.approx((np.inf, 1, 1, 0, 0), abs=1e-5)
    partly = np.concatenate([CLEAN[:1], NOISY[1:]])
    assert compare(CLEAN, partly).mpsnr == pytest.approx(compare(CLEAN[1:], NOISY[1:]).mpsnr)


def test_fill_and_bad_and_constant_bands_are_left_out():
    border = ((0, 3), (7, 0), (0, 9))
    clean, noisy = np.pad(CLEAN, border, constant_values=-9999), np.pad(NOISY, border)
    clean[6], clean[7], noisy[8] = 5, np.random.default_rng(0).random(clean.shape[1:]), np.nan
    metrics = compare(Cube(clean, nodata=-9999, bad_bands=[7]), noisy)
    assert metrics.figures == pytest.approx(compare(CLEAN, NOISY).figures)
    assert np.isnan(metrics.psnr[6:]).all()
    assert metrics.left_out == pytest.approx(1 - CLEAN.size / clean.size)


def test_scattered_gaps_barely_move_the_scores():
    holed = np.where(np.random.default_rng(5).random(NOISY.shape) < 0.05, np.nan, NOISY)
    assert compare(CLEAN, holed).figures == pytest.approx(compare(CLEAN, NOISY).figures, rel=0.04)


def test_lazy_cubes_read_band_by_band_give_the_same(monkeypatch):
    expected, seen = compare(CLEAN, NOISY).figures, []
    monkeypatch.setattr(values, "ENTRIES_PER_READ", 1)
    lazy = [da.from_array(np.moveaxis(cube, 0, 2), (17, 25, 2)) for cube in (CLEAN, NOISY)]
    assert compare(*lazy, band_axis=-1, progress=seen.append).figures == pytest.approx(expected)
    assert len(seen) == len(CLEAN)


def test_scale_factors_are_applied_or_borrowed():
    expected, stored = compare(CLEAN, NOISY).figures, Cube(CLEAN * 1e4, scale=1e-4)
    assert compare(stored, Cube(NOISY)).figures == pytest.approx(expected, rel=1e-5)
    assert compare(stored, NOISY * 1e4).figures == pytest.approx(expected, rel=1e-5)
    with pytest.warns(CubeWarning, match="scale factor"):
        assert compare(stored, Cube(NOISY * 1e4)).figures == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("shape", [(3, 1, 40), (3, 40, 1), (1, 2, 2), (2, 5, 7)])
def test_tiny_images_get_finite_scores(shape):
    clean = np.random.default_rng(0).integers(1, 250, shape).astype(np.uint8)
    assert np.isfinite(compare(clean, clean + np.uint8(3)).figures).all()


@pytest.mark.parametrize(
    ("estimate", "options", "message"),
    [
        (NOISY[:5], {}, "6 bands of 40 x 48 pixels, but the estimate has 5 bands.*crop"),
        (np.moveaxis(NOISY, 0, 2), {}, "which axis holds the bands"),
        (NOISY * np.nan, {}, "nothing to compare"),
        (NOISY, {"peak": 0}, "peak is 0"),
    ],
)
def test_faults_get_a_clear_message(estimate, options, message):
    with pytest.raises(CubeError, match=message):
        compare(CLEAN, estimate, **options)


def test_scoring_can_be_cancelled():
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Cancelled):
        compare(CLEAN, NOISY, cancel=cancel)
