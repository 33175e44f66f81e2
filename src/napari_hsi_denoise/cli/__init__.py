"""The `hsi-denoise` command."""

import sys
import warnings
from typing import Any, NoReturn

import click

from napari_hsi_denoise.cli.benchmark import benchmark
from napari_hsi_denoise.cli.compare import compare
from napari_hsi_denoise.cli.console import USER_FAULTS, complain, describe_fault, show_warning
from napari_hsi_denoise.cli.info import info
from napari_hsi_denoise.cli.knobs import methods
from napari_hsi_denoise.cli.run import run
from napari_hsi_denoise.cli.simulate import simulate
from napari_hsi_denoise.cli.view import view
from napari_hsi_denoise.cube import CubeWarning
from napari_hsi_denoise.version import __version__

INTERRUPTED = 130


class PlainSpokenGroup(click.Group):
    """Turns every fault in the input, and every warning, into one line on standard error."""

    def main(self, *args: Any, **options: Any) -> NoReturn:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            warnings.simplefilter("always", CubeWarning)
            sys.exit(self._status(*args, **options))

    def _status(self, *args: Any, **options: Any) -> int:
        try:
            return int(super().main(*args, **{**options, "standalone_mode": False}) or 0)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            return error.exit_code
        except click.ClickException as error:
            context = getattr(error, "ctx", None)
            hint = f" See '{context.command_path} --help'." if context else ""
            complain(f"Error: {error.format_message()}{hint}")
            return error.exit_code
        except click.Abort:
            complain("Stopped.")
            return INTERRUPTED
        except USER_FAULTS as error:
            complain(f"Error: {describe_fault(error)}")
            return 1


@click.group(
    "hsi-denoise",
    cls=PlainSpokenGroup,
    commands=[view, run, info, methods, compare, simulate, benchmark],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
def main() -> None:
    """Remove Gaussian noise, impulses, stripes and dead lines from hyperspectral cubes."""
