"""`hsi-denoise benchmark`"""

from pathlib import Path

import click

from napari_hsi_denoise.cli.console import progress_bar
from napari_hsi_denoise.cli.options import PATH, overwrite_option, reading_options
from napari_hsi_denoise.cli.tables import markdown_option, print_table
from napari_hsi_denoise.evaluation.benchmark import mean_table, run_trials, trial_table, unit_scene
from napari_hsi_denoise.evaluation.presets import GENERAL_CASES, expand_cases
from napari_hsi_denoise.formats import check_outputs, read
from napari_hsi_denoise.pipeline.progress import Progress
from napari_hsi_denoise.solvers import METHODS, find_method


@click.command()
@click.argument("files", metavar="CLEAN...", type=PATH, nargs=-1, required=True)
@click.option(
    "--method",
    "methods",
    metavar="NAME",
    multiple=True,
    help=f"Repeat for several; by default all of {', '.join(METHODS)}.",
)
@click.option(
    "--case",
    "cases",
    metavar="NAME",
    multiple=True,
    help=f"Repeat for several; by default {', '.join(GENERAL_CASES)}. A paper's name, such as "
    "gllr, stands for all its cases. See 'simulate --list-cases'.",
)
@click.option("--seed", type=int, default=0, help="Of the noise; 0 by default.")
@click.option(
    "--crop", type=click.IntRange(min=1), metavar="N", help="Use the central N x N pixels."
)
@click.option(
    "--paper-values", is_flag=True, help="Give the published solvers their authors' values."
)
@markdown_option
@click.option("--csv", type=PATH, help="Save the table.")
@overwrite_option
@reading_options
def benchmark(
    files: tuple[Path, ...],
    methods: tuple[str, ...],
    cases: tuple[str, ...],
    seed: int,
    crop: int | None,
    paper_values: bool,
    markdown: bool,
    csv: Path | None,
    overwrite: bool,
    variable: str | None,
    band_axis: int | None,
) -> None:
    """Add noise to CLEAN, denoise it, and print the papers' table of metrics and time.

    Each band is first scaled to [0, 1]. Several cubes or cases also give each method's mean.
    """
    method_names = list(dict.fromkeys(find_method(name).name for name in methods or METHODS))
    case_names = expand_cases(list(cases or GENERAL_CASES))
    check_outputs([], [csv] if csv else [], overwrite)  # now, not after an hour of work
    distinct = len({path.stem for path in files}) == len(files)
    scenes = {
        path.stem if distinct else str(path): unit_scene(
            read(path, variable=variable, band_axis=band_axis), str(path), crop
        )
        for path in files
    }
    total = len(scenes) * len(case_names) * (len(method_names) + 1)
    trials = []
    try:
        with progress_bar() as report:
            for trial in run_trials(scenes, case_names, method_names, seed, paper_values):
                trials.append(trial)
                done = f"Done: {trial.scene}, {trial.case}, {trial.method}"
                report(Progress(done, len(trials) / total))
    finally:  # an interrupted run keeps the rows that it finished
        if trials:
            print_table(trial_table(trials), markdown)
        if trials and csv:
            trial_table(trials).save_csv(csv, overwrite)
    if len(scenes) * len(case_names) > 1:
        click.echo("\nMeans over all scenes and cases:\n")
        print_table(mean_table(trials), markdown)
