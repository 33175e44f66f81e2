"""What to call a panel, and how to tell one run from another."""

from typing import Any, NamedTuple

from napari.components import ViewerModel
from napari.layers import Image

from napari_hsi_denoise.plugin.display.contrast import sparse_sample
from napari_hsi_denoise.plugin.display.slider import band_place
from napari_hsi_denoise.plugin.layers import (
    NOISE_ROLES,
    REFERENCE,
    RESULT,
    ROLE,
    SETTINGS,
    SOURCE,
    current_band,
    is_known_cube,
    shown_cube,
)
from napari_hsi_denoise.solvers import METHODS

_TITLES = {
    "denoised": "Denoised",
    "sparse": "Sparse noise",
    "removed": "All removed",
    "preview": "Preview",
    "preview sparse": "Preview's sparse noise",
    "lost signal": "Lost signal",
}
_LONGEST_LIST = 3


class Caption(NamedTuple):
    title: str
    detail: str = ""
    name: str = ""
    """A file's, which is shortened in the middle to fit."""
    limits: tuple[float, float] | None = None
    """The values at the ends of the noise's colours."""
    absence: str = ""
    """Said in the middle of a panel that has nothing to show."""
    footnote: str = ""
    """Lone impulses are smaller than a screen's pixel in a large scene, so their share is given."""


def caption(viewer: ViewerModel, layer: Image, leading: Image | None = None) -> Caption:
    """`leading` is the picture whose band the slider names."""
    role = layer.metadata.get(ROLE)
    if role in ("cover", "false colour"):
        parents = [each for each in viewer.layers if each.unique_id == layer.metadata[SOURCE]]
        return caption(viewer, parents[0]) if parents else Caption("", name=layer.name)
    if role not in _TITLES:
        return _input_caption(viewer, layer, leading)
    title, detail = _TITLES[role], run_label(viewer, layer)
    alike = [each for each in viewer.layers if each.visible and each.metadata.get(ROLE) == role]
    if role in NOISE_ROLES and len(alike) < 2:
        detail = ""
    if role == "denoised" and RESULT in layer.metadata:
        doubted = current_band(viewer, layer) in layer.metadata[RESULT].doubtful_bands
        detail = ", ".join(filter(None, (detail, "this band is in doubt" * doubted)))
    if role not in NOISE_ROLES or viewer.dims.ndisplay == 3:
        return Caption(title, detail)
    low, high = layer.contrast_limits
    if role == "removed":
        return Caption(title, detail, limits=(low, high))
    hit = sparse_sample(shown_cube(viewer, layer), current_band(viewer, layer)) != 0
    if not hit.any():
        return Caption(title, detail, absence="No impulses or stripes in this band")
    share = float(f"{100 * hit.mean():.2g}")
    return Caption(title, detail, limits=(low, high), footnote=f"{share:g}% of the pixels")


def run_label(viewer: ViewerModel, layer: Image) -> str:
    """The settings in which a layer's run differs from the others of the same input."""
    if SETTINGS not in layer.metadata:
        return ""
    own: dict[str, Any] = layer.metadata[SETTINGS]
    runs = [
        each.metadata[SETTINGS]
        for each in viewer.layers
        if SETTINGS in each.metadata and each.metadata[SOURCE] == layer.metadata[SOURCE]
    ]
    alike = [run for run in runs if run["method"] == own["method"]]
    names = dict.fromkeys(name for run in (own, *alike) for name in run)
    differing = [name for name in names if any(run.get(name) != own.get(name) for run in alike)]
    parts = [_setting_text(name, own.get(name)) for name in differing[:_LONGEST_LIST]]
    if len(alike) < len(runs):
        parts.insert(0, METHODS[own["method"]].title)
    return ", ".join(parts)


def _setting_text(name: str, value: Any) -> str:
    if isinstance(value, bool):
        value = "on" if value else "off"
    elif isinstance(value, float):
        value = f"{value:g}"
    return f"{name.replace('_', ' ')} {'auto' if value is None else value}"


def _input_caption(viewer: ViewerModel, layer: Image, leading: Image | None) -> Caption:
    def is_named_by(key: str) -> bool:
        return any(each.metadata.get(key) == layer.unique_id for each in viewer.layers)

    title = "Input" if is_named_by(SOURCE) or REFERENCE in layer.metadata else ""
    title = title or ("Clean" if is_named_by(REFERENCE) else "")
    place = _place(viewer, layer)
    if leading is not None and place and place != _place(viewer, leading):
        title = f"{title} {place}".strip()
    return Caption(title, name=layer.name)


def _place(viewer: ViewerModel, layer: Image) -> str:
    if not is_known_cube(layer):
        return ""
    return band_place(shown_cube(viewer, layer), current_band(viewer, layer))
