"""How close an estimate is to a reference, by the measures that the papers report."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from napari_hsi_denoise.cube import Array, Cube, CubeError, CubeWarning
from napari_hsi_denoise.evaluation.similarity import fsim, ssim
from napari_hsi_denoise.evaluation.tables import Table
from napari_hsi_denoise.evaluation.values import (
    as_cube,
    band_groups,
    check_same_shape,
    good_bands,
    mean_of_present,
    read_band,
    read_part,
    value_range,
)
from napari_hsi_denoise.pipeline.progress import Progress, Reporter
from napari_hsi_denoise.runtime.threads import CancelFlag, parallel_map, work_scope
from napari_hsi_denoise.runtime.types import Floats

# In peaks. Keeps an undeclared fill value such as -3.4e38 from overflowing the filters.
LARGEST_ERROR = 1e6

METRIC_DIGITS = {"MPSNR (dB)": 2, "MSSIM": 4, "MFSIM": 4, "SAM (deg)": 3, "ERGAS": 2}
"""The heading of each figure, and the decimals to show it with."""


@dataclass(frozen=True, eq=False)
class Metrics:
    """The curves have one value a band: NaN for bands that are bad, constant or missing."""

    psnr: Floats
    ssim: Floats
    fsim: Floats
    sam: float
    """The mean angle between the spectra of a pixel, in degrees."""
    ergas: float
    left_out: float
    """The share of entries that were not scored."""

    @property
    def mpsnr(self) -> float:
        """Bands that match exactly are left out, since one would make the mean infinite."""
        finite = self.psnr[np.isfinite(self.psnr)]
        return float(finite.mean()) if finite.size else np.inf

    @property
    def mssim(self) -> float:
        return float(mean_of_present(self.ssim))

    @property
    def mfsim(self) -> float:
        return float(mean_of_present(self.fsim))

    @property
    def figures(self) -> tuple[float, ...]:
        """In the order of `METRIC_DIGITS`."""
        return self.mpsnr, self.mssim, self.mfsim, self.sam, self.ergas

    def __repr__(self) -> str:
        listed = zip(METRIC_DIGITS.items(), self.figures, strict=True)
        return ", ".join(f"{name} {value:.{digits}f}" for (name, digits), value in listed)


def compare(
    reference: Cube | Array,
    estimate: Cube | Array,
    *,
    band_axis: int | None = None,
    peak: float | None = None,
    progress: Reporter | None = None,
    cancel: CancelFlag | None = None,
) -> Metrics:
    """Score `estimate` against `reference`, reading a few bands at a time.

    Entries missing from either cube, and the reference's bad and constant bands, are left out.

    Args:
        reference: The clean `Cube` or array.
        estimate: A `Cube`, or an array in the reference's stored units.
        band_axis: The spectral axis of the arrays; the first by default.
        peak: The data range for PSNR, SSIM and FSIM. By default each band is scaled so that
            the reference spans [0, 1], as in the papers.
        progress: Called with a `Progress` as the work advances.
        cancel: A `threading.Event`; setting it makes this call raise `Cancelled`.

    Example:
        >>> clean = np.tile(np.linspace(0, 1, 16), (3, 16, 1))
        >>> round(compare(clean, clean + 0.01).mpsnr, 2)
        40.0
    """
    truth = as_cube(reference, band_axis)
    guess = as_cube(estimate, band_axis, like=truth)
    check_same_shape(truth, guess, ("the reference", "the estimate"))
    if peak is not None and not 0 < peak < np.inf:
        raise CubeError(f"peak is {peak}; it must be a positive number.")
    truth, guess = _in_common_units(truth, guess)
    skipped = ~good_bands(truth)

    scores = np.full((truth.shape[0], 4), np.nan)
    products = np.zeros((3, *truth.shape[1:]))
    scored = 0
    with work_scope(cancel=cancel):
        for bands in band_groups(truth):
            x, y = _physical(truth, bands), _physical(guess, bands)
            x[skipped[bands]] = np.nan
            x[np.isnan(y)] = np.nan
            scores[bands] = parallel_map(lambda pair: _score(*pair, peak), zip(x, y, strict=True))
            absent = np.isnan(x) | np.isnan(scores[bands, :1, None])
            x[absent] = y[absent] = 0
            products += [np.einsum("b...,b...", *pair) for pair in ((x, y), (x, x), (y, y))]
            scored += absent.size - np.count_nonzero(absent)
            if progress:
                progress(Progress("Scoring", bands.stop / len(scores)))
    if not scored:
        raise CubeError(
            "There is nothing to compare: every band of the reference is constant or missing "
            "where the estimate has values."
        )
    psnr, structural, feature, relative_error = scores.T
    ergas = 100 * float(np.sqrt(mean_of_present(relative_error)))
    left_out = 1 - scored / float(np.prod(truth.shape))
    return Metrics(psnr, structural, feature, _mean_angle(*products), ergas, left_out)


def metric_table(scores: dict[str, Metrics]) -> Table:
    rows = [(name, *metrics.figures) for name, metrics in scores.items()]
    return Table(("Cube", *METRIC_DIGITS), rows, METRIC_DIGITS)


def _score(x: Floats, y: Floats, peak: float | None) -> tuple[float, ...]:
    """One band's PSNR, SSIM, FSIM and squared error relative to its mean."""
    low, span = value_range(x)
    if not span > 0:
        return (np.nan,) * 4
    present = ~np.isnan(x)
    rows, columns = (np.flatnonzero(present.any(axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    x, y, present = x[box], y[box], present[box]

    error, mean = np.mean((y - x)[present] ** 2), np.mean(x[present])
    if peak is not None:
        low, span = 0, peak
    x, y = (np.clip((image - low) / span, -LARGEST_ERROR, LARGEST_ERROR) for image in (x, y))
    return (
        10 * np.log10(span**2 / error) if error else np.inf,
        ssim(x, y, present),
        fsim(x, y, present),
        error / mean**2 if mean else np.nan,
    )


def _mean_angle(xy: Floats, xx: Floats, yy: Floats) -> float:
    """Pixels where the reference is zero have no angle; a zero estimate is at a right angle."""
    lengths = np.sqrt(xx) * np.sqrt(yy)
    cosine = np.divide(xy, lengths, out=np.zeros_like(xy), where=lengths > 0)
    return float(np.degrees(np.arccos(np.clip(cosine[xx > 0], -1, 1))).mean())


def _physical(cube: Cube, bands: slice) -> Floats:
    scale, offset = (
        np.broadcast_to(each, cube.shape[0])[bands, None, None].astype(float)
        for each in (cube.scale, cube.offset)
    )
    values = read_part(cube, bands) * scale
    values += offset
    return values


def _in_common_units(truth: Cube, guess: Cube) -> tuple[Cube, Cube]:
    """A file that cannot hold a scale factor borrows the other's, if its values call for it."""
    if _is_scaled(truth) == _is_scaled(guess):
        return truth, guess
    scaled, bare = (truth, guess) if _is_scaled(truth) else (guess, truth)
    good = np.flatnonzero(good_bands(scaled))
    band = int(good[len(good) // 2])
    stored, physical = read_band(scaled, band), _physical(scaled, slice(band, band + 1))
    level = mean_of_present(read_band(bare, band))
    if not abs(level - mean_of_present(stored)) < abs(level - mean_of_present(physical)):
        return truth, guess
    warnings.warn(
        "Only one cube has a scale factor; the other's values fit it, so it was applied to both.",
        CubeWarning,
        stacklevel=3,
    )
    bare = replace(bare, scale=scaled.scale, offset=scaled.offset)
    return (truth, bare) if scaled is truth else (bare, guess)


def _is_scaled(cube: Cube) -> bool:
    return bool(np.any(cube.scale != 1) or np.any(cube.offset != 0))
