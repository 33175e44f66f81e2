"""`hsi-denoise view`"""

from pathlib import Path

import click

from napari_hsi_denoise.cli.options import PATH, reading_options


@click.command()
@click.argument("file", type=PATH, required=False)
@reading_options
def view(file: Path | None, variable: str | None, band_axis: int | None) -> None:
    """Open napari with the Denoise dock, on FILE or on the sample."""
    from napari_hsi_denoise.plugin.launch import launch  # the only command that needs Qt

    launch(file, variable=variable, band_axis=band_axis)
