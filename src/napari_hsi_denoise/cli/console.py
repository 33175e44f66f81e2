"""How the commands speak on standard error: lines of text, and progress."""

import codecs
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from napari_hsi_denoise.pipeline.progress import Progress, Reporter


def tolerate_any_encoding() -> None:
    """Spell out what a pipe's encoding lacks, as cp1252 lacks the papers' Greek letters."""
    codecs.register_error("spell", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spell")


def _spelt(error: Any) -> tuple[str, int]:
    """λ as lambda, ² as 2, and anything else as an escape."""
    plain = unicodedata.normalize("NFKC", error.object[error.start]).replace("−", "-")
    name = unicodedata.name(plain[0], "").replace("LAMDA", "LAMBDA")
    if name.startswith("GREEK"):
        plain = name.split()[-1].title() if "CAPITAL" in name else name.split()[-1].lower()
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


def complain(message: str) -> None:
    # Rich swaps sys.stderr while a bar is shown, so that lines appear above it.
    click.echo(" ".join(message.splitlines()), file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator["Reporter"]:
    """A bar that shows on a terminal only, and vanishes afterwards."""
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    with rich.progress.Progress(
        rich.progress.BarColumn(bar_width=24),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
        rich.progress.TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=1)

        def show(progress: "Progress") -> None:
            bar.update(task, description=progress.stage, completed=progress.fraction)

        yield show
