"""`hsi-denoise view`"""

from pathlib import Path

import click

from napari_hsi_denoise.cli.options import PATH, reading_options
from napari_hsi_denoise.cube import CubeError


@click.command()
@click.argument("file", type=PATH, required=False)
@reading_options
def view(file: Path | None, variable: str | None, band_axis: int | None) -> None:
    """Open napari with the Denoise dock, on FILE or on the sample."""
    try:  # the only command that needs Qt
        import qtpy.QtCore  # noqa: F401
    except ImportError as error:
        raise CubeError(
            f"napari cannot open a window without Qt ({error}). "
            'Install it with: pip install "napari[pyqt6]"'
        ) from error
    from napari_hsi_denoise.plugin.launch import launch

    launch(file, variable=variable, band_axis=band_axis)
