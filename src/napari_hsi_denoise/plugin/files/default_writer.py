"""Making File > Save keep a cube's header even with the file type that it starts on.

That type is napari's own image writer, which would drop the wavelengths and the map without a word,
and fail on a name such as `clean.hdr`. A manifest cannot put a writer before it, so its command is
wrapped. Every layer that is not a cube passes through untouched.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import npe2
from napari.utils.notifications import show_warning

from napari_hsi_denoise.formats import FORMATS, is_ome
from napari_hsi_denoise.plugin.files.writers import has_header, is_bare, is_stack, save_layer
from napari_hsi_denoise.plugin.layers import RESULT

_COMMAND = "napari.write_image"


class _KeepingHeaders:
    def __init__(self, napari_writer: Callable[..., str | None]) -> None:
        self._napari_writer = napari_writer

    def __call__(self, path: str, data: Any, meta: dict[str, Any]) -> str | list[str] | None:
        if not has_header(data, meta):
            return self._napari_writer(path, data, meta)
        suffix, stack = Path(path).suffix.lower(), is_stack(data, meta)
        is_ours = any(suffix in each.written_extensions for each in FORMATS)
        # napari can put a stack in a plain TIFF, which has no place for its header.
        is_plain_stack = stack and suffix in (".tif", ".tiff") and not is_ome(Path(path))
        if is_bare(path) or (is_ours and not is_plain_stack):
            dtype = None if RESULT in meta["metadata"] else "input"
            return save_layer(path, data, meta, dtype=dtype)
        written = self._napari_writer(path, data, meta)
        if written:
            show_warning(
                f"{Path(written).name} has only the values of “{meta['name']}”. To keep its "
                f"header, save it as {'.ome.tif' if stack else '.hdr, .tif, .mat'}, .h5 or .zarr."
            )
        return written


def keep_headers() -> None:
    commands = npe2.PluginManager.instance().commands
    try:
        writer = commands.get(_COMMAND)
    except KeyError:  # napari's own plugin is switched off
        return
    if not isinstance(writer, _KeepingHeaders):
        commands.unregister(_COMMAND)
        commands.register(_COMMAND, _KeepingHeaders(writer))
