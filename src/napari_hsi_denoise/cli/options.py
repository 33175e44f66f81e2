"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

# Readers and writers give better messages than Click's own checks.
PATH = click.Path(path_type=Path, readable=False)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing files.")
nodata_option = click.option(
    "--nodata", type=float, metavar="VALUE", help="The value that marks missing entries."
)


def reading_options(command: Command) -> Command:
    """Adds `variable` and `band_axis`, to be passed to `read`."""
    command = click.option(
        "--band-axis",
        type=int,
        metavar="AXIS",
        help="The spectral axis of a file that does not say, counted from 0.",
    )(command)
    return click.option(
        "--variable", metavar="NAME", help="Which cube to read from a file that holds several."
    )(command)
