"""`hsi-denoise simulate`"""

from dataclasses import asdict
from pathlib import Path

import click

from napari_hsi_denoise import formats
from napari_hsi_denoise.cli.console import progress_bar
from napari_hsi_denoise.cli.options import PATH, Command, overwrite_option, reading_options
from napari_hsi_denoise.evaluation.noise_case import SPANS, NoiseCase, parse_setting, setting_text
from napari_hsi_denoise.evaluation.presets import DEFAULT_CASE, NOISE_CASES, find_case
from napari_hsi_denoise.evaluation.simulation import add_noise
from napari_hsi_denoise.pipeline.progress import Progress
from napari_hsi_denoise.version import __version__


def _noise_options(command: Command) -> Command:
    for name, declared in reversed(NoiseCase.knobs().items()):
        shown = "|".join(declared.choices) or ("X[:Y]" if name in SPANS else "X")
        command = click.option(_flag(name), metavar=shown, help=declared.help)(command)
    return command


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_flags(case: NoiseCase) -> str:
    return " ".join(f"{_flag(name)} {setting_text(to)}" for name, to in case.changes().items())


def _list_cases(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        for name, case in NOISE_CASES.items():
            click.echo(f"{name:14}{_as_flags(case)}")
        context.exit()


@click.command()
@click.argument("clean", type=PATH)
@click.argument("output", type=PATH)
@click.option(
    "--case",
    metavar="NAME",
    help=f"A preset, which the other flags change. With no noise named at all: {DEFAULT_CASE}.",
)
@click.option(
    "--list-cases",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_cases,
    help="Show the presets and exit.",
)
@click.option(
    "--seed", type=int, default=0, help="The same seed gives the same noise; 0 by default."
)
@_noise_options
@overwrite_option
@reading_options
def simulate(
    clean: Path,
    output: Path,
    case: str | None,
    seed: int,
    overwrite: bool,
    variable: str | None,
    band_axis: int | None,
    **flags: str | None,
) -> None:
    """Add seeded noise to CLEAN and write OUTPUT, in the same units.

    X:Y gives each band its own value between X and Y.
    """
    settings = {name: parse_setting(name, text) for name, text in flags.items() if text is not None}
    noise = find_case(case if case or settings else DEFAULT_CASE, **settings)
    cube = formats.read(clean, variable=variable, band_axis=band_axis)
    formats.check_writable(output, overwrite)
    record = {"method": "simulate", "parameters": {"seed": seed, **noise.changes()}}
    with progress_bar() as report:
        formats.write(
            output,
            add_noise(cube, seed=seed, **asdict(noise)),
            processing={**record, "version": __version__},
            overwrite=overwrite,
            progress=lambda fraction: report(Progress("Writing", fraction)),
        )
    click.echo(f"Wrote {output} with {_as_flags(noise)} --seed {seed}")
