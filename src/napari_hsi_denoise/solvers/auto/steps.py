"""The steps of `auto`, in order."""

from collections.abc import Iterator

import numpy as np

from napari_hsi_denoise.operators.inpainting import bridge_thin_gaps
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.solvers.auto.assembly import assemble
from napari_hsi_denoise.solvers.auto.parameters import EFFORTS, AutoParameters
from napari_hsi_denoise.solvers.auto.separation import Separation
from napari_hsi_denoise.solvers.auto.spatial import EigenimageFilter
from napari_hsi_denoise.solvers.method import Iterate, Problem, Stage


def iterate(problem: Problem, parameters: AutoParameters) -> Iterator[Iterate | Stage]:
    """The history holds how much each filtering pass changed the eigenimages."""
    effort = EFFORTS[parameters.quality]
    yield Stage("Finding impulses and stripes", 0.1)
    separation = Separation(problem)
    separation.settle(effort.fit_rounds, effort.stripe_passes)
    if separation.remove_shared_stripes():
        separation.settle(2, effort.stripe_passes)
    correlation = separation.allow_for_pixel_correlation()

    yield Stage("Filtering", 0.35)
    fit, subspace = separation.fit, separation.subspace
    if not fit.few_bands:
        signal = np.sqrt((fit.loadings**2).sum(axis=1) + 0.05 * fit.factors.sigma**2)
        subspace = subspace.with_faint_spectra(fit.repaired, fit.present, signal, fit.moments.count)
    spatial = EigenimageFilter(correlation, max(parameters.strength, 1))
    noisy = subspace.eigenimages(fit.repaired, fit.present)
    images = spatial.threshold(noisy, effort.threshold)
    changes = [_change(noisy, images)]
    del noisy  # with a high rank, eigenimages weigh as much as half the cube
    subspace, images = subspace.refitted(fit.repaired, fit.present, images)

    for done, grouping in enumerate(effort.bayes):
        yield Stage("Refining", 0.5 + 0.4 * done / len(effort.bayes))
        separation.judge_again(subspace, images)
        refined = spatial.bayes(subspace.eigenimages(fit.repaired, fit.present), images, grouping)
        changes.append(_change(images, refined))
        subspace, images = subspace.refitted(fit.repaired, fit.present, refined)
        del refined

    if fit.present is not None:
        images = bridge_thin_gaps(images, ~fit.footprint)

    yield Stage("Giving back rare signal", 0.9)
    clean, sparse, oblique = assemble(separation, subspace, images, parameters.strength)
    for change in changes:
        yield Iterate(clean, sparse, change, separation.striped | oblique)


def _change(before: Floats, after: Floats) -> float:
    return float(np.linalg.norm(after - before) / (np.linalg.norm(before) + 1e-30))
