"""The `hsi-denoise` command."""

import sys
from importlib import import_module
from typing import Any, NoReturn

import click

from napari_hsi_denoise.cli import console
from napari_hsi_denoise.version import __version__

COMMANDS = {
    "benchmark": ("benchmark", "Score the methods on clean cubes with added noise."),
    "compare": ("compare", "Score estimates against a reference."),
    "info": ("info", "Describe a file and the noise in it."),
    "methods": ("knobs", "List the methods, or explain one's parameters."),
    "run": ("run", "Denoise one file, or many."),
    "simulate": ("simulate", "Add seeded noise to a clean cube."),
    "view": ("view", "Open napari with the Denoise dock."),
}
"""Each one's module, which takes seconds to import, and its line in the help, which must not."""
INTERRUPTED = 130


class PlainSpokenGroup(click.Group):
    """Turns every fault in the input, and every warning, into one line on standard error."""

    def main(self, *args: Any, **options: Any) -> NoReturn:
        console.tolerate_any_encoding()
        sys.exit(self._status(*args, **options))

    def invoke(self, ctx: click.Context) -> Any:
        from napari_hsi_denoise.cli import faults  # loads NumPy, which --help can do without

        try:
            with faults.plain_warnings():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly when the reader of a pipe has left
        except faults.USER_FAULTS as error:
            raise click.ClickException(faults.describe_fault(error)) from error

    def _status(self, *args: Any, **options: Any) -> int:
        try:
            return int(super().main(*args, **{**options, "standalone_mode": False}) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return error.exit_code
        except click.ClickException as error:
            context = getattr(error, "ctx", None)
            hint = f" See '{context.command_path} --help'." if context else ""
            console.complain(f"Error: {error.format_message()}{hint}")
            return error.exit_code
        except click.Abort:
            console.complain("Stopped.")
            return INTERRUPTED


class LazyGroup(PlainSpokenGroup):
    """Imports only the command that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"{__name__}.{COMMANDS[cmd_name][0]}"), cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(
    "hsi-denoise",
    cls=LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """Remove Gaussian noise, impulses, stripes and dead lines from hyperspectral cubes."""
