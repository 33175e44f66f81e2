"""Stand-ins for missing values, so that filters meet no false edges."""

import numpy as np
from scipy import ndimage
from skimage import restoration

from napari_hsi_denoise.runtime.threads import check_cancelled
from napari_hsi_denoise.runtime.types import Floats, Mask

_WIDE = 5
_BLUR = 0.7
_MOST_BRIDGED = 0.25


def fill_gaps(images: Floats, missing: Mask) -> None:
    """Interpolate across thin gaps and mirror into wide ones, in place, unless all is gap.

    Mirroring, unlike repeating the edge, gives the gap the noise and texture of its surroundings.
    The patches of a contiguous (image, patch, row, column) are stacked into one tall image.
    """
    stacked = (len(images), -1, images.shape[-1])
    known_for = None
    for image, gaps in zip(images.reshape(stacked), missing.reshape(stacked), strict=True):
        if not gaps.any() or gaps.all():
            continue
        if known_for is None or not np.array_equal(gaps, known_for):
            check_cancelled()
            wide = _wide(gaps)
            thin = gaps & ~wide
            support = ndimage.gaussian_filter((~gaps).astype(np.float32), _BLUR, radius=_WIDE)[thin]
            known_for, sources = gaps, _mirrored_sources(wide) if wide.any() else None
        if len(support):
            blurred = ndimage.gaussian_filter(np.where(gaps, 0, image), _BLUR, radius=_WIDE)
            image[thin] = blurred[thin] / np.maximum(support, 1e-30)
        if sources:
            image[wide] = image[sources]


def bridge_thin_gaps(images: Floats, gaps: Mask) -> Floats:
    """Continue slopes across the gaps that all images share. It would magnify any noise."""
    thin = gaps & ~_wide(gaps)
    # The solve is for scattered pixels and lines; it grows too fast once they link up.
    if not 0 < thin.mean() < _MOST_BRIDGED or min(gaps.shape) < _WIDE:
        return images
    return restoration.inpaint_biharmonic(images, thin, channel_axis=0).copy(order="C")


def predict_wide_gaps(images: Floats, gaps: Mask) -> None:
    """Regress each image on those that have data in its wide gaps, and fill these, in place."""
    some_known = ~gaps.all(axis=0)
    for image, own in zip(images, gaps, strict=True):
        wanted = _wide(own) & own & some_known
        helpful = ~gaps[:, wanted].any(axis=1)
        known = ~own & ~gaps[helpful].any(axis=0)
        if wanted.any() and helpful.any() and known.sum() > len(images) ** 2:
            design = np.concatenate([images[helpful], np.ones_like(image)[None]])
            mixture = np.linalg.lstsq(design[:, known].T.astype(float), image[known])[0]
            image[wanted] = mixture @ design[:, wanted]


def _wide(gaps: Mask) -> Mask:
    return ndimage.maximum_filter(ndimage.minimum_filter(gaps, _WIDE), _WIDE)


def _mirrored_sources(gaps: Mask) -> tuple[Floats, ...]:
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    nearest = nearest[:, gaps]
    mirrored = np.clip(2 * nearest - np.nonzero(gaps), 0, np.array(gaps.shape)[:, None] - 1)
    return tuple(np.where(gaps[tuple(mirrored)], nearest, mirrored))
