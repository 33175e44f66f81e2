"""`hsi-denoise run`"""

from pathlib import Path

import click

from napari_hsi_denoise import formats
from napari_hsi_denoise.cli.console import progress_bar
from napari_hsi_denoise.cli.options import PATH, overwrite_option, reading_options
from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.pipeline.run import denoise
from napari_hsi_denoise.solvers import METHODS


@click.command()
@click.argument("source", metavar="INPUT", type=PATH)
@click.argument("output", type=PATH)
@click.option("--method", default="auto", metavar="NAME", help=f"One of {', '.join(METHODS)}.")
@click.option("--sparse", type=PATH, help="Also write the impulses and stripes that were removed.")
@overwrite_option
@reading_options
def run(
    source: Path,
    output: Path,
    method: str,
    sparse: Path | None,
    overwrite: bool,
    variable: str | None,
    band_axis: int | None,
) -> None:
    """Denoise INPUT and write OUTPUT, in the format that its extension names."""
    if sparse and sparse.resolve() == output.resolve():
        raise CubeError(f"{sparse} is named for two outputs; give each its own name.")
    cube = formats.read(source, variable=variable, band_axis=band_axis)
    for path in filter(None, (output, sparse)):
        formats.check_writable(path, overwrite)
    with progress_bar() as report:
        result = denoise(cube, method, progress=report)
    formats.write(output, result.denoised, like=cube, processing=result.record)
    if sparse:
        formats.write(sparse, result.sparse, like=cube, processing=result.record)
    click.echo(result.summary)
