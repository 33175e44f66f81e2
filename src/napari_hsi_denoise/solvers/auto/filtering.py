"""The third stage: the estimate, from spectra and filtered eigenimages."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from napari_hsi_denoise.noise.fit.factors import MOST_RANK, principal_factors
from napari_hsi_denoise.noise.moments import Moments
from napari_hsi_denoise.noise.variance.correlation import pixel_correlation
from napari_hsi_denoise.noise.variance.law import PhotonNoise, is_scarce
from napari_hsi_denoise.noise.variance.structure import scene_shares
from napari_hsi_denoise.operators.inpainting import bridge_thin_gaps
from napari_hsi_denoise.operators.nonlocal_filter.block_matching import Grouping
from napari_hsi_denoise.runtime.threads import matmul, parallel_map, parallel_slices
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.parameters import Effort
from napari_hsi_denoise.solvers.auto.scarce_light import Tangent, tangent_for
from napari_hsi_denoise.solvers.auto.separating import Separated, separate_again
from napari_hsi_denoise.solvers.auto.spatial import EigenimageFilter
from napari_hsi_denoise.solvers.auto.subspace import Subspace
from napari_hsi_denoise.solvers.auto.vouching import grade_entries
from napari_hsi_denoise.solvers.method import Stage

_CROP, _CORRELATION_BANDS, _BANDS_PER_TASK = 80, 11, 32
# A band gets a spectrum of its own if this share of its residual's variance is scene. At least
# that share is taken to be noise.
_OWN_SCENE, _LEAST_NOISE = 0.3, 0.02
# With few photons only coarse shapes stand out, and it takes larger patches to match them.
_LARGE_PATCHES = Grouping(7, 96, 7, 18)


@dataclass(frozen=True)
class Filtered:
    separated: Separated
    """As last judged. Under a `tangent`, its values are stabilised by that."""
    tangent: Tangent | None
    grades: Floats
    """(band, pixel): how far each entry is trusted; see `vouching`."""
    subspace: Subspace
    images: Floats
    spread: Floats
    """Of each band's inliers about the estimate."""
    correlation: Floats | None
    """Of the noise, between pixels."""
    changes: list[float]
    """By how much each pass changed the eigenimages."""


def filter_images(
    separated: Separated, photon: PhotonNoise | None, effort: Effort, strength: float
) -> Generator[Stage, None, Filtered]:
    observed, tangent, grades = separated.observed, None, None
    if is_scarce(photon):
        grades = _grades(separated, None)
        separated, tangent = _about_a_pilot(separated, photon)
    cube, present = separated.repaired.cube, observed.present
    subspace, correlation = separated.subspace, None
    if not observed.few_bands:
        subspace, correlation = _refined_subspace(separated, has_own_levels=tangent is None)
    # A band whose level held scene has that much less noise.
    levels = subspace.sigma / separated.subspace.sigma

    noisy = subspace.eigenimages(cube, present)
    effort = effort.for_eigenimages(len(noisy))
    spatial = EigenimageFilter.planned(noisy, correlation, max(strength, 1), effort.most_grouped)
    images = spatial.threshold(noisy, effort.threshold)
    changes = [_change(noisy, images)]
    del noisy  # with a high rank, eigenimages weigh as much as half the cube
    subspace, images = subspace.refitted(cube, present, images)
    for done, groupings in enumerate(effort.bayes if spatial.bundles else (), 1):
        yield Stage("Refining", 0.5 + 0.35 * (done - 1) / len(effort.bayes))
        if tangent is None:
            separated = separate_again(separated, subspace, images)
        elif len(groupings) == 1:
            groupings += (_LARGE_PATCHES,)
        spare = None
        if done == len(effort.bayes) and not observed.few_bands:  # the weights have served
            grades, spare = _grades(separated, grades), separated.weights[: len(images)]
        refined = subspace.eigenimages(separated.repaired.cube, present, out=spare)
        spatial.bayes(refined, images, groupings)
        changes.append(_change(images, refined))
        del images
        subspace, images = subspace.refitted(separated.repaired.cube, present, refined)
        images = images.copy() if images is refined else images
        del refined
    if present is not None:
        images = bridge_thin_gaps(images, ~observed.footprint)
    grades, spread = _grades(separated, grades), separated.fit.outliers.spread * levels
    if photon:  # its least spread bounds the tails, and is no level
        spread = subspace.sigma if tangent else np.minimum(spread, subspace.sigma)
    return Filtered(separated, tangent, grades, subspace, images, spread, correlation, changes)


def _grades(separated: Separated, known: Floats | None) -> Floats:
    if known is not None:
        return known
    return grade_entries(separated.observed, separated.weights, separated.fit.outliers)


def _refined_subspace(separated: Separated, has_own_levels: bool) -> tuple[Subspace, Floats | None]:
    """With what neighbouring pixels add: the noise's correlation, lone lines and faint spectra.

    A line that no other band predicts passes for noise in the fit, until the pixels around show it
    to be scene. That cannot happen where a law gave the levels, and a band has none of its own.
    """
    observed, cube, fit = separated.observed, separated.repaired.cube, separated.fit
    subspace, moments = separated.subspace, fit.moments
    residuals = _residuals(cube, subspace, observed.footprint)
    correlation = pixel_correlation(residuals[:: max(1, len(cube) // _CORRELATION_BANDS)])
    shares = scene_shares(residuals, correlation) if has_own_levels else np.zeros(len(cube))
    del residuals
    has_line = shares > _OWN_SCENE
    if correlation is not None:  # the pixels count for fewer
        moments = replace(moments, count=moments.count / (correlation**2).sum())
    if correlation is not None or has_line.any():
        sigma = subspace.sigma * np.sqrt(np.maximum(1 - shares * has_line, _LEAST_NOISE))
        most = subspace.spectra.shape[1] + int(has_line.sum())
        factors = principal_factors(moments, sigma, subspace.band_factor, most)
        subspace = Subspace.of(fit.mean, factors, subspace.band_factor)
    faint = subspace.with_faint_spectra(cube, observed.present, fit.contrast, moments.count)
    return faint, correlation


def _about_a_pilot(separated: Separated, photon: PhotonNoise) -> tuple[Separated, Tangent]:
    """Moves the values, their stripes and their repair from the Anscombe transform to a tangent."""
    observed, repaired, destriper = separated.observed, separated.repaired, separated.destriper
    values, bands = observed.values, range(len(observed.values))
    parallel_map(
        lambda b: np.copyto(repaired.values[b], photon.counts_from(b, repaired.values[b])), bands
    )
    tangent = tangent_for(repaired.cube, observed.present, photon.knee)

    def moved(b: int, anscombe: Floats) -> Floats:
        counts = photon.counts_from(b, anscombe.ravel())
        return tangent.stabilised(b, counts).reshape(anscombe.shape)

    def move(b: int) -> None:
        values[b] = moved(b, values[b])
        repaired.values[b] = tangent.stabilised(b, repaired.values[b])

    as_before = destriper.reread
    destriper.reread = lambda b: moved(b, as_before(b))
    parallel_map(move, bands)
    # The law gives the level. Noise that neighbouring pixels share has more than it measured.
    sigma = np.full(len(values), max(np.median(separated.fit.stabilised_sigma), 1.0))
    moments = Moments.of(repaired.values, observed.present)
    most = len(values) if observed.few_bands else min(MOST_RANK, len(values) // 2)
    factors = principal_factors(moments, sigma, None, most, most if observed.few_bands else 1)
    fit = replace(separated.fit, moments=moments, factors=factors, sigma=sigma, band_lags=None)
    return replace(separated, fit=fit), tangent


def _residuals(cube: Floats, subspace: Subspace, present: Mask) -> Floats:
    """What the spectra leave of the middle of the data."""
    starts = (max(0, int(np.median(at)) - _CROP // 2) for at in np.nonzero(present))
    crop = tuple(slice(start, start + _CROP) for start in starts)
    pixels = (cube[:, *crop] - subspace.mean[:, None, None].astype("f4")).reshape(len(cube), -1)
    images = matmul(subspace.analysis.T.astype("f4"), pixels)
    synthesis = subspace.synthesis.astype("f4")
    parallel_slices(
        lambda part: np.subtract(pixels[part], synthesis[part] @ images, out=pixels[part]),
        len(pixels),
        _BANDS_PER_TASK,
    )
    pixels *= present[crop].ravel()
    return pixels.reshape(-1, *present[crop].shape)


def _change(before: Floats, after: Floats) -> float:
    squares = sum(float(np.sum((b - a) ** 2)) for a, b in zip(before, after, strict=True))
    return float(np.sqrt(squares) / (np.linalg.norm(before) + 1e-30))
