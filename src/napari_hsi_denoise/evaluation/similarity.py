"""SSIM and FSIM of two images whose peak value is 1, over the pixels that are `present`."""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from napari_hsi_denoise.runtime.types import Floats, Mask

SSIM_RADIUS = 5
SCHARR = np.outer([3, 10, 3], [1, 0, -1]) / 16
WAVELENGTHS = (6, 12, 24, 48)
"""Of the log-Gabor filters, in pixels."""
ORIENTATIONS = 4


def ssim(first: Floats, second: Floats, present: Mask) -> float:
    """Wang et al. (2004), with their Gaussian window; missing pixels have no weight in it."""

    def blur(image: Floats) -> Floats:
        return ndimage.gaussian_filter(image, 1.5, radius=SSIM_RADIUS)

    weight = 1.0 if present.all() else np.maximum(blur(present.astype(float)), 1e-12)
    x, y = np.where(present, first, 0), np.where(present, second, 0)
    mean_x, mean_y = blur(x) / weight, blur(y) / weight
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance = blur(x * y) / weight - product
    variances = blur(x**2 + y**2) / weight - squares
    local = _ratio(product, squares, 0.01**2) * _ratio(covariance, variances, 0.03**2)

    inside = np.s_[SSIM_RADIUS:-SSIM_RADIUS, SSIM_RADIUS:-SSIM_RADIUS]
    counted = local[inside][present[inside]]
    return float((counted if counted.size else local[present]).mean())


def fsim(first: Floats, second: Floats, present: Mask) -> float:
    """Zhang et al. (2011), with the constants of the authors' program."""
    if not present.all():  # the filters need whole images; stand-ins are not scored
        nearest = tuple(ndimage.distance_transform_edt(~present, None, False, True))
        first, second = first[nearest], second[nearest]
    factor = max(1, int(min(first.shape) / 256 + 0.5))
    x, y = (255 * _block_means(image, factor).astype(np.float32) for image in (first, second))
    phase_x, phase_y = phase_congruency(x), phase_congruency(y)
    slope_x, slope_y = _gradient_magnitude(x), _gradient_magnitude(y)
    local = _ratio(phase_x * phase_y, phase_x**2 + phase_y**2, 0.85)
    local *= _ratio(slope_x * slope_y, slope_x**2 + slope_y**2, 160)
    salience = np.maximum(phase_x, phase_y) + 1e-12  # featureless images are weighted evenly
    return float(np.average(local, weights=salience * _block_means(present, factor)))


def phase_congruency(image: Floats) -> Floats:
    """Kovesi's measure: near 1 where the filters of all scales respond in phase."""
    spectrum = fft.fft2(image - image.mean())
    energy, amplitude = np.zeros_like(image), np.zeros_like(image)
    for filters, noise_gain in _filter_bank(*image.shape):
        responses = fft.ifft2(spectrum * filters, overwrite_x=True)
        magnitudes = np.abs(responses)
        total = responses.sum(axis=0)
        responses *= total.conj() / (np.abs(total) + 1e-4)
        in_phase = (responses.real - np.abs(responses.imag)).sum(axis=0)
        energy += np.maximum(in_phase - noise_gain * np.median(magnitudes[0]), 0)
        amplitude += magnitudes.sum(axis=0)
    return energy / (amplitude + 1e-4)


@lru_cache(maxsize=2)
def _filter_bank(rows: int, columns: int) -> list[tuple[Floats, float]]:
    """For each orientation: its filters, and the noise threshold per unit of finest response."""
    down, across = (fft.fftfreq(side) * side / max(side - side % 2, 1) for side in (rows, columns))
    frequency = across - 1j * down[:, None]
    radius = np.abs(frequency)
    radius[0, 0] = 1
    log_ratio = np.log(radius * np.reshape(WAVELENGTHS, (-1, 1, 1)))
    radial = np.exp(-0.5 * (log_ratio / np.log(0.55)) ** 2) / (1 + (radius / 0.45) ** 30)
    radial[:, 0, 0] = 0

    step = np.pi / ORIENTATIONS
    rayleigh_mean_plus_two_deviations = np.sqrt(np.pi / 2) + 2 * np.sqrt(2 - np.pi / 2)
    bank = []
    for orientation in range(ORIENTATIONS):
        off_axis = np.angle(frequency * np.exp(-1j * orientation * step))
        filters = radial * np.exp(-0.5 * (1.2 * off_axis / step) ** 2)
        even_power = rows * columns * np.sum(fft.ifft2(filters.sum(axis=0)).real ** 2)
        rayleigh_scale = np.sqrt(even_power / max(np.log(2) * np.sum(filters[0] ** 2), 1e-300))
        gain = rayleigh_scale * rayleigh_mean_plus_two_deviations / 1.7
        bank.append((filters.astype(np.float32), float(gain)))
    return bank


def _ratio(product: Floats, squares: Floats, constant: float) -> Floats:
    return (2 * product + constant) / (squares + constant)


def _gradient_magnitude(image: Floats) -> Floats:
    across, down = (ndimage.correlate(image, k, mode="constant") for k in (SCHARR, SCHARR.T))
    return np.hypot(across, down)


def _block_means(image: Floats, factor: int) -> Floats:
    rows, columns = (side // factor for side in image.shape)
    whole_blocks = image[: rows * factor, : columns * factor]
    return whole_blocks.reshape(rows, factor, columns, factor).mean(axis=(1, 3))
