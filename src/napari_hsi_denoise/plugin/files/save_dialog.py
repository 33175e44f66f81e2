"""Asking where to save a layer."""

import re
from pathlib import Path

from napari.layers import Image
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.formats import FORMATS, check_writable
from napari_hsi_denoise.plugin.layers import cube_of


def ask_where_to_save(parent: QWidget, layer: Image) -> Path | None:
    """Starts beside the input's file. A name with no extension gets the chosen format's."""
    filters = {
        f"{each.name} (*{' *'.join(each.written_extensions)})": each.written_extensions
        for each in FORMATS
        if each.write
    }
    folder = Path(cube_of(layer).metadata.get("source", "")).parent
    name = re.sub(r"[^\w-]+", "_", layer.name).strip("_")
    typed, chosen = QFileDialog.getSaveFileName(
        parent, "Save the result", str(folder / name), ";;".join(filters)
    )
    if not typed:
        return None
    known = any(typed.lower().endswith(suffixes) for suffixes in filters.values())
    path = Path(typed if known else typed + filters.get(chosen, (".hdr",))[0])
    # The dialog has asked about replacing only the very name that was typed.
    if not (known and path.exists()):
        for target in check_writable(path):
            if target.exists():
                raise CubeError(f"{target} exists. To replace it, choose it in the dialog.")
    return path
