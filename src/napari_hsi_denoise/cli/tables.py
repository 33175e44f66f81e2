"""Printing the tables of `compare` and `benchmark`."""

import click

from napari_hsi_denoise.evaluation.tables import Table

markdown_option = click.option("--markdown", is_flag=True, help="Print the table as Markdown.")


def print_table(table: Table, markdown: bool) -> None:
    click.echo(table.markdown() if markdown else table.text())
