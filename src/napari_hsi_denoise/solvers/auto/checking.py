"""The last stage: what was removed from each band must look like that band's noise."""

from dataclasses import dataclass

import numpy as np

from napari_hsi_denoise.noise.variance.structure import scene_shares
from napari_hsi_denoise.operators.nonlocal_filter.block_matching import Grouping
from napari_hsi_denoise.operators.nonlocal_filter.patch_filter import threshold_groups
from napari_hsi_denoise.runtime.compiled import kernel_for
from napari_hsi_denoise.runtime.threads import for_each_band, for_each_slab
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.filtering import Filtered
from napari_hsi_denoise.solvers.auto.restoring import Restored
from napari_hsi_denoise.solvers.auto.vouching import GAP, INLIER

# The share of a band's residual variance that may be scene: beyond the first it is mended, and
# beyond the second, after mending, the band is in doubt.
_MENDED, _DOUBTFUL = 0.1, 0.15
_CLIP = np.float32(4)
_MENDING = Grouping(4, 16, 4, 7)
_ENVELOPE_REACH = 2
# Noise levels by which an estimate may leave all that was measured around it. The mean of 25 noisy
# values lies outside their range once in 17 million, so this is for edges and stripes alone.
_ENVELOPE_SLACK = 1.0
_WIDE_STRIPES = 2
"""Their standard deviations, which add to that slack."""
# An outlier may hide a true peak, which can stand this share of the range above its neighbours.
# A band in doubt gets no such credit.
_HIDDEN_PEAK = np.float32(0.25)


@dataclass(frozen=True)
class Checked:
    clean: Floats
    doubtful: Mask
    """Per band."""


def check(filtered: Filtered, restored: Restored) -> Checked:
    """Mends `restored.clean` in place."""
    clean, spread, tangent = restored.clean, filtered.spread, filtered.tangent
    separated = filtered.separated
    stored, grades = separated.destriper.with_stripes, filtered.grades.reshape(clean.shape)
    bands, correlation = range(len(clean)), filtered.correlation

    def unit(b: int) -> Floats | np.float32:
        level = np.float32(spread[b])
        return level / tangent.damping(b).reshape(clean.shape[1:]) if tangent else level

    def shares_in(part: slice) -> Floats:
        """Of all that was removed. Clipped, impulses are white noise unless they cluster."""
        removed = np.stack([(stored(b) - clean[b]) / unit(b) for b in bands[part]])
        if separated.observed.gaps is not None:
            removed[separated.observed.gaps[part]] = 0
        return scene_shares(np.clip(removed, -_CLIP, _CLIP, out=removed), correlation)

    shares = np.concatenate(for_each_slab(shares_in, clean))
    for b in np.flatnonzero(shares > _MENDED).tolist():
        trusted = (stored(b) - clean[b]) / unit(b) * (restored.residual[b] != 0)
        if share := scene_shares(trusted[None], correlation)[0]:
            clean[b] += _scene_in(trusted, share, correlation) * unit(b)
            shares[b] = shares_in(slice(b, b + 1))[0]

    def confine(b: int) -> None:
        slack, hidden = _ENVELOPE_SLACK * spread[b], _HIDDEN_PEAK * (shares[b] <= _DOUBTFUL)
        values = stored(b)
        if restored.obliquely_striped[b]:  # such stripes may be wider than the neighbourhood
            slack += _WIDE_STRIPES * np.std(values - separated.observed.cube[b])
        beyond = np.empty(clean.shape[2], np.float32)
        _confine(clean[b], values, grades[b], np.float32(slack), hidden, beyond)

    if tangent is None:  # with scarce light the nearest photon may be far off
        for_each_band(confine, clean)
    return Checked(clean, shares > _DOUBTFUL)


def _scene_in(residual: Floats, share: float, correlation: Floats | None) -> Floats:
    known = residual[residual != 0]
    level = np.float32(np.sqrt(np.mean(known**2) * max(1 - share, 1e-3)))
    image = (residual / level)[:, :, None]
    return threshold_groups(image, image, _MENDING, correlation)[:, :, 0] * level


@kernel_for("f4[:,::1], f4[:,::1], u1[:,::1], f4, f4, f4[::1]")
def _confine(
    clean: Floats,
    values: Floats,
    grades: Floats,
    slack: np.float32,
    hidden_peak: np.float32,
    beyond: Floats,
) -> None:
    """Where an estimate lies outside all that was measured around it, fall back to the nearest."""
    rows, columns = clean.shape
    for r in range(rows):
        # Its own column settles it for nearly every entry, in a loop that vectorises.
        a, b, own = values[max(r - 2, 0)], values[max(r - 1, 0)], values[r]
        d, e = values[min(r + 1, rows - 1)], values[min(r + 2, rows - 1)]
        strays = np.int32(0)
        for c in range(columns):
            high = max(max(max(a[c], b[c]), max(d[c], e[c])), own[c])
            low = min(min(min(a[c], b[c]), min(d[c], e[c])), own[c])
            beyond[c] = max(clean[r, c] - high, low - clean[r, c])
            strays = np.int32(strays + (beyond[c] > slack))
        for c in range(columns if strays else 0):
            if beyond[c] <= slack or grades[r, c] == GAP:
                continue
            estimate = clean[r, c]
            sign = np.float32(1 if estimate > values[r, c] else -1)
            reached = sign * estimate - slack
            nearest = farthest = sign * values[r, c]
            for y in range(max(r - _ENVELOPE_REACH, 0), min(r + _ENVELOPE_REACH + 1, rows)):
                for x in range(max(c - _ENVELOPE_REACH, 0), min(c + _ENVELOPE_REACH + 1, columns)):
                    nearest = max(nearest, sign * values[y, x])
                    if grades[y, x] == INLIER:
                        farthest = min(farthest, sign * values[y, x])
                if nearest >= reached:
                    break
            if grades[r, c] != INLIER:
                nearest += hidden_peak * (nearest - farthest)
            if nearest < reached:
                clean[r, c] = sign * nearest
