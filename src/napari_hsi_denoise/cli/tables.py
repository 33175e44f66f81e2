"""Printing and saving the tables of `compare` and `benchmark`."""

from pathlib import Path

import click

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.evaluation.tables import Table

markdown_option = click.option("--markdown", is_flag=True, help="Print the table as Markdown.")


def print_table(table: Table, markdown: bool) -> None:
    click.echo(table.markdown() if markdown else table.text())


def check_csv_target(path: Path | None, overwrite: bool) -> None:
    """Fails before the work, which may take an hour, instead of after it."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise CubeError(f"{path} cannot be written; name a file in a folder that exists.")
    if path.exists() and not overwrite:
        raise CubeError(f"{path} exists; choose another name, or add --overwrite.")
