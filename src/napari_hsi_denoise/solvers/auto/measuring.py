"""The first stage: which values are measurements, in units that give the noise one level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_hsi_denoise.noise.fit.state import Fit
from napari_hsi_denoise.noise.observed import FEW_BANDS, Observed
from napari_hsi_denoise.noise.outliers.stuck import find_stuck
from napari_hsi_denoise.noise.saturation import find_saturated
from napari_hsi_denoise.noise.stripes.dead import find_dead_lines
from napari_hsi_denoise.noise.variance.law import PhotonNoise
from napari_hsi_denoise.runtime.threads import for_each_band
from napari_hsi_denoise.runtime.types import Floats, Mask
from napari_hsi_denoise.solvers.method import Problem


@dataclass(frozen=True)
class Measured:
    observed: Observed
    """Stabilised if there is `photon` noise. Dead lines, stuck and saturated values are gaps."""
    scene: Fit
    """The whole scene's, which also says whether it has dense impulses."""
    photon: PhotonNoise | None
    saturated: Mask | None
    stuck: Mask | None
    with_dead_lines: Mask
    """Per band."""
    ranges: Floats
    """(band, 2): the lowest and highest value, before stabilising."""
    zero: Floats
    """Where a stored zero lies, before stabilising."""
    reread: Callable[[int], Floats]
    """A band of `observed` as it was at first, except under the `stand_ins`."""
    stand_ins: Mask | None


def measure(problem: Problem, directions: tuple[str, ...]) -> Measured:
    """Works in the problem's own array. Dead lines are sought along `directions`."""
    cube, gaps, photon = problem.noisy, problem.missing, problem.noise.photon
    ranges = np.array(for_each_band(lambda b: (cube[b].min(), cube[b].max()), cube))
    saturated = find_saturated(cube, gaps)
    columns, rows = find_dead_lines(cube, _either(gaps, saturated))
    columns, rows = columns & ("columns" in directions), rows & ("rows" in directions)
    with_dead_lines = np.asarray(columns.any(axis=1) | rows.any(axis=1))
    if with_dead_lines.any():
        gaps = _either(gaps, columns[:, None, :] | rows[:, :, None])
    stuck = find_stuck(cube, _either(gaps, saturated)) if problem.noise.sticks else None
    gaps = _either(gaps, stuck)
    # With few bands nothing could predict a plateau, and its flatness steers no level.
    bounds = saturated if len(cube) > FEW_BANDS else None
    scaled = problem.reread or partial(np.take, cube.copy(), axis=0)

    def reread(b: int) -> Floats:
        return photon.stabilised(b, scaled(b)) if photon else scaled(b)

    if photon:
        photon.stabilise(cube)
    zero = np.broadcast_to(problem.zero, len(cube))
    observed = Observed(cube, _either(gaps, bounds), bounds)
    return Measured(
        observed=observed,
        scene=problem.noise.fit,
        photon=photon,
        saturated=saturated,
        stuck=stuck,
        with_dead_lines=with_dead_lines,
        ranges=ranges,
        zero=zero,
        reread=reread,
        stand_ins=problem.missing,
    )


def _either(first: Mask | None, second: Mask | None) -> Mask | None:
    return second if first is None else first if second is None else first | second
