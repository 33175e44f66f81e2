"""Stand-ins for missing values, so that filters meet no false edges."""

import numpy as np
from scipy import ndimage

from napari_hsi_denoise.operators.threads import check_cancelled
from napari_hsi_denoise.operators.types import Floats, Mask


def fill_gaps(images: Floats, missing: Mask) -> None:
    """Mirror each image into its gaps, in place. An image that is all gap is left alone.

    Mirroring, unlike repeating the edge, gives the gap the noise and texture of its surroundings.
    """
    known_for = None
    for image, gaps in zip(images, missing, strict=True):
        if not gaps.any() or gaps.all():
            continue
        if known_for is None or not np.array_equal(gaps, known_for):
            check_cancelled()
            known_for, sources = gaps, _mirrored_sources(gaps)
        image[gaps] = image[sources]


def _mirrored_sources(gaps: Mask) -> tuple[Floats, ...]:
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    nearest = nearest[:, gaps]
    mirrored = np.clip(2 * nearest - np.nonzero(gaps), 0, np.array(gaps.shape)[:, None] - 1)
    return tuple(np.where(gaps[tuple(mirrored)], nearest, mirrored))
