"""Placing a result in the viewer."""

from collections.abc import Generator, Iterator, Mapping
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image

from napari_hsi_denoise.cube import Array
from napari_hsi_denoise.evaluation.residual import removed_noise
from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.plugin.denoise.stores import discard_with_its_layers
from napari_hsi_denoise.plugin.display import camera, colours, display_of
from napari_hsi_denoise.plugin.display.captions import run_label
from napari_hsi_denoise.plugin.layers import (
    RESULT,
    ROLE,
    SETTINGS,
    cube_of,
    derived_layer,
    made_from,
    source_of,
)

_ENDINGS = {
    "denoised": "denoised",
    "sparse": "sparse noise",
    "removed": "removed noise",
    "preview": "preview",
    "preview sparse": "preview sparse noise",
}
_PREVIEW_ROLES = ("preview", "preview sparse")
_COLOURS = {"sparse": colours.SPARSE, "preview sparse": colours.SPARSE, "removed": colours.REMOVED}
_SPECK = 0.3
"""A preview that takes less of the view than this is too small to judge."""
_WITH_SURROUNDINGS = 0.7


def show_result(
    viewer: ViewerModel, source: Image, result: Result, settings: Mapping[str, Any]
) -> Generator[None, None, None]:
    """Add three layers, a step at a time, and show them beside the input."""
    steps = _arrive(viewer, source, result, {RESULT: result, SETTINGS: dict(settings)})
    try:
        for _ in steps:
            yield
    finally:  # Cancel comes too late now, and must not leave half a result
        if source in viewer.layers:
            list(steps)


def _arrive(
    viewer: ViewerModel, source: Image, result: Result, metadata: Mapping[str, Any]
) -> Iterator[None]:
    """Earlier results are kept, hidden, unless they are the same."""
    stage = display_of(viewer).stage
    stage.take(source)
    earlier = made_from(viewer, source, *_ENDINGS)
    added = [_layer(source, result.denoised, "denoised", metadata)]
    added.append(_layer(source, result.sparse, "sparse", metadata))
    difference = removed_noise(cube_of(source), cube_of(added[0]))
    added.append(_layer(source, difference, "removed", metadata))
    names = [layer.name for layer in added]
    discard_with_its_layers(viewer, result)
    for at, layer in enumerate(added, viewer.layers.index(source) + 1):
        yield
        viewer.layers.insert(at, layer)
    yield
    yield from stage.opening_panels(source, [source, *added])
    yield
    _retire(viewer, [layer for layer in earlier if layer in viewer.layers], metadata)
    for layer, name in zip(added, names, strict=True):
        layer.name = name
    if added[0] in viewer.layers:
        viewer.layers.selection.active = added[0]


def show_preview(
    viewer: ViewerModel,
    source: Image,
    result: Result,
    origin: tuple[int, int],
    plane: tuple[int, ...],
) -> None:
    """Lay a denoised crop over the input, in place of the last one."""
    stage = display_of(viewer).stage
    stage.take(source)
    _remove(viewer, made_from(viewer, source, *_PREVIEW_ROLES))
    preview, sparse = (
        _layer(source, values, role, {RESULT: result}, origin=origin, plane=plane)
        for values, role in zip((result.denoised, result.sparse), _PREVIEW_ROLES, strict=True)
    )
    for at, layer in enumerate((preview, sparse), viewer.layers.index(source) + 1):
        viewer.layers.insert(at, layer)
    stage.show_stacked(source, [source, preview])
    preview.bounding_box.update({"points": False, "line_color": "orange", "visible": True})
    viewer.layers.selection.active = preview
    discard_with_its_layers(viewer, result)
    if camera.share_of_view(viewer, preview) < _SPECK or not camera.is_in_view(viewer, preview):
        camera.fit(viewer, preview, _WITH_SURROUNDINGS)


def current_result(viewer: ViewerModel, source: Image | None) -> Image | None:
    """The denoised layer to save: the selected one, or the source's newest, or the source."""
    active = viewer.layers.selection.active
    made = [] if source is None else made_from(viewer, source, "denoised")
    of_active_run = [
        each
        for each in viewer.layers
        if active is not None
        and each.metadata.get(RESULT) is active.metadata.get(RESULT)
        and (source is None or source_of(viewer, each) is source_of(viewer, source))
    ]
    return next(filter(_is_result, (*of_active_run, *made, source)), None)


def _is_result(layer: Image | None) -> bool:
    return layer is not None and layer.metadata.get(ROLE) == "denoised" and RESULT in layer.metadata


def _layer(
    source: Image, values: Array, role: str, metadata: Mapping[str, Any], **place: Any
) -> Image:
    """Hidden, so that napari neither slices nor draws it until all are there."""
    if role in _COLOURS:
        look = {"colormap": _COLOURS[role], "signed": True}
    else:
        look = {"colormap": source.colormap, "gamma": source.gamma}
    name = f"{source.name} {_ENDINGS[role]}"
    return derived_layer(
        source, values, name, metadata={**metadata, ROLE: role}, visible=False, **look, **place
    )


def _retire(viewer: ViewerModel, earlier: list[Image], newest: Mapping[str, Any]) -> None:
    """Free the plain names for the newest run. What the user has renamed stays as it is."""
    obsolete = []
    for layer in earlier:
        role, made_by = layer.metadata[ROLE], layer.metadata.get(RESULT)
        has_plain_name = layer.name.endswith(_ENDINGS[role]) and made_by is not None
        is_repeated = (
            has_plain_name
            and made_by.record == newest[RESULT].record
            and layer.metadata.get(SETTINGS) == newest[SETTINGS]
        )
        if role in _PREVIEW_ROLES or is_repeated:
            obsolete.append(layer)
        elif has_plain_name:
            name = f"{layer.name} ({made_by.method})"
            taken = name in viewer.layers
            layer.name = f"{layer.name} ({run_label(viewer, layer)})" if taken else name
    _remove(viewer, obsolete)


def _remove(viewer: ViewerModel, layers: list[Image]) -> None:
    if layers:
        with viewer.layers.batched_update():  # or napari collects garbage after each
            for layer in layers:
                viewer.layers.remove(layer)
