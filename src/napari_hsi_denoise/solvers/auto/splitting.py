"""Back to the cube's own units, as a clean part and a sparse part."""

import numpy as np

from napari_hsi_denoise.runtime.threads import for_each_band
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.auto.filtering import Filtered
from napari_hsi_denoise.solvers.auto.measuring import Measured
from napari_hsi_denoise.solvers.auto.parameters import AutoParameters
from napari_hsi_denoise.solvers.auto.vouching import FITS, GAP, INLIER

# A prediction may restore a saturated value, but this share of the band's range beyond it, it has
# run wild.
_HEADROOM = 0.5
# With more of a band saturated than this, its prediction is a guess, so the plateau stays.
_MOST_RAISED = 0.25
# From this many photons up, an error in the law shifts no light worth putting back.
_UNBIASED = 30


def split(
    measured: Measured,
    filtered: Filtered,
    clean: Floats,
    striped: Mask,
    parameters: AutoParameters,
    out: Floats,
) -> tuple[Floats, Floats]:
    """Converts `clean` in place, and writes the sparse noise to `out`.

    Only the stripes of the `striped` bands are sparse noise; fainter ones count as dense.
    """
    observed, destriper = filtered.separated.observed, filtered.separated.destriper
    photon, tangent, bands = measured.photon, filtered.tangent, len(clean)
    estimates, sparse = clean.reshape(bands, -1), out.reshape(bands, -1)

    def unstabilised(b: int, values: Floats, denoised: bool = False) -> Floats:
        if photon and tangent:
            return photon.values(b, tangent.counts_from(b, values))
        return photon.invert(b, values, denoised) if photon else values

    def split_band(b: int) -> None:
        values, grades = observed.values[b], filtered.grades[b]
        far = np.abs(values - estimates[b]) > np.float32(FITS * filtered.spread[b])
        outliers = ((grades > INLIER) & far) | (grades == GAP)
        stored = (
            unstabilised(b, destriper.with_stripes(b).ravel()) if destriper.changed[b] else None
        )
        values, estimate = unstabilised(b, values), unstabilised(b, estimates[b], denoised=True)
        stored = values if stored is None else stored
        low, high = measured.ranges[b]
        room = _HEADROOM * (high - low)
        # Light is never less than none, and the darkest value measured is the best sign of none.
        estimate = np.clip(estimate, low if photon else low - room, high + room)
        if photon and (tangent or photon.knee[b] < _UNBIASED):
            estimate = _with_the_light_of(values, estimate, ~outliers, max(photon.dark[b], low))
        if measured.saturated is not None:
            saturated = measured.saturated[b].ravel()
            raised = np.maximum(estimate, stored) if saturated.mean() < _MOST_RAISED else stored
            # A lone value at the top is a bound too, unless it is a hit.
            lone = (stored >= stored.min(where=saturated, initial=np.inf)) & ~outliers
            np.copyto(estimate, raised, where=saturated | lone)
        if not parameters.impulses:
            impulses = outliers & (grades != GAP)
            if measured.stuck is not None:
                impulses |= measured.stuck[b].ravel()
            np.copyto(estimate, stored, where=impulses)
        np.multiply(stored - estimate, outliers, out=sparse[b])
        if striped[b]:
            np.copyto(sparse[b], stored - values, where=~outliers)
        if parameters.strength < 1:
            estimate += np.float32(1 - parameters.strength) * (stored - estimate - sparse[b])
        estimates[b] = estimate

    for_each_band(split_band, clean)
    return clean, out


def _with_the_light_of(values: Floats, estimate: Floats, counted: Mask, dark: float) -> Floats:
    """`estimate` scaled about `dark`, so that its `counted` entries add up to those of `values`."""
    light = np.maximum(estimate - np.float32(dark), 0)
    caught = np.sum(values - np.float32(dark), where=counted, dtype=np.float64)
    estimated = np.sum(light, where=counted, dtype=np.float64)
    if caught <= 0 or estimated <= 0:
        return estimate
    # Scaling up a band that was estimated almost dark would pile its light onto a few pixels.
    gain = min(caught / estimated, 2)
    spread_out = (caught - gain * estimated) / np.count_nonzero(counted)
    return np.float32(dark + spread_out) + light * np.float32(gain)
