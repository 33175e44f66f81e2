"""Tables of figures, as aligned text, Markdown or CSV."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_hsi_denoise.formats.saving.atomic import replacing

FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    digits: dict[str, int] = field(default_factory=dict)
    """Decimals to show under the headings that hold figures. CSV files keep them all."""

    def shown_rows(self) -> list[list[str]]:
        return [
            [self._shown(heading, cell) for heading, cell in zip(self.headings, row, strict=True)]
            for row in self.rows
        ]

    def text(self) -> str:
        return "\n".join("  ".join(row).rstrip() for row in self._padded(self.shown_rows()))

    def markdown(self) -> str:
        escaped = [[cell.replace("|", r"\|") for cell in row] for row in self.shown_rows()]
        headings, *rows = self._padded(escaped)
        rule = [
            "-" * (len(padded) - 1) + (":" if heading in self.digits else "-")
            for padded, heading in zip(headings, self.headings, strict=True)
        ]
        return "\n".join(f"| {' | '.join(row)} |" for row in (headings, rule, *rows))

    def save_csv(self, path: str | PathLike[str], overwrite: bool = True) -> None:
        # The byte-order mark makes Excel read names as UTF-8.
        with (
            replacing(Path(path), overwrite) as draft,
            draft.open("w", newline="", encoding="utf-8-sig", errors="replace") as file,
        ):
            csv.writer(file).writerows(map(_csv_cell, row) for row in (self.headings, *self.rows))

    def _shown(self, heading: str, cell: Any) -> str:
        if heading not in self.digits:
            return " ".join(str(cell).split())
        return "" if np.isnan(cell) else f"{cell:.{self.digits[heading]}f}"

    def _padded(self, shown: list[list[str]]) -> list[list[str]]:
        rows = [list(self.headings), *shown]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [
            [
                cell.rjust(width) if heading in self.digits else cell.ljust(width)
                for cell, width, heading in zip(row, widths, self.headings, strict=True)
            ]
            for row in rows
        ]


def _csv_cell(cell: Any) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.lstrip().startswith(FORMULA_STARTS) else cell
    return "" if np.isnan(cell) else f"{cell:.9g}"
