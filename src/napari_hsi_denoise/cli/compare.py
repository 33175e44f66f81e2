"""`hsi-denoise compare`"""

from pathlib import Path

import click

from napari_hsi_denoise.cli.console import complain, progress_bar
from napari_hsi_denoise.cli.options import PATH, overwrite_option, reading_options
from napari_hsi_denoise.cli.tables import markdown_option, print_table
from napari_hsi_denoise.evaluation import metrics
from napari_hsi_denoise.evaluation.charts import chart_table, metric_charts
from napari_hsi_denoise.evaluation.values import check_same_shape
from napari_hsi_denoise.formats import check_outputs, read


@click.command()
@click.argument("reference", type=PATH)
@click.argument("estimates", metavar="ESTIMATE...", type=PATH, nargs=-1, required=True)
@click.option(
    "--peak",
    type=float,
    help="The data range for PSNR, SSIM and FSIM; by default each reference band's own.",
)
@markdown_option
@click.option("--csv", type=PATH, help="Save the table.")
@click.option("--bands-csv", type=PATH, help="Save each band's PSNR, SSIM and FSIM.")
@overwrite_option
@reading_options
@click.option("--estimate-variable", metavar="NAME", help="Like --variable, for ESTIMATE.")
@click.option("--estimate-band-axis", type=int, metavar="AXIS", help="Like --band-axis.")
def compare(
    reference: Path,
    estimates: tuple[Path, ...],
    peak: float | None,
    markdown: bool,
    csv: Path | None,
    bands_csv: Path | None,
    overwrite: bool,
    variable: str | None,
    band_axis: int | None,
    estimate_variable: str | None,
    estimate_band_axis: int | None,
) -> None:
    """Score ESTIMATE against REFERENCE: MPSNR, MSSIM, MFSIM, SAM and ERGAS.

    --variable and --band-axis apply to REFERENCE.
    """
    check_outputs([], [path for path in (csv, bands_csv) if path], overwrite)
    truth = read(reference, variable=variable, band_axis=band_axis)
    cubes = {
        str(path): read(path, variable=estimate_variable, band_axis=estimate_band_axis)
        for path in estimates
    }
    for name, cube in cubes.items():
        check_same_shape(truth, cube, (str(reference), name))
    with progress_bar() as report:
        scores = {
            name: metrics.compare(truth, cube, peak=peak, progress=report)
            for name, cube in cubes.items()
        }
    table = metrics.metric_table(scores)
    print_table(table, markdown)
    for name, score in scores.items():
        if score.left_out:
            complain(f"{name}: left out {100 * score.left_out:.3g}% as missing, bad or constant.")
    if csv:
        table.save_csv(csv, overwrite)
    if bands_csv:
        chart_table(*metric_charts(truth, scores)).save_csv(bands_csv, overwrite)
