"""What each diagnostic plot shows. The dock, the report and the CSV files all draw on these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_hsi_denoise.cube import Cube
from napari_hsi_denoise.evaluation.metrics import Metrics
from napari_hsi_denoise.evaluation.tables import Table
from napari_hsi_denoise.evaluation.values import band_positions, mean_of_present
from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.runtime.types import Floats, Mask

COLOURS = ("#8c939b", "#1f9bde", "#e8801a", "#1fae7a", "#cc66a6", "#b5a516", "#8f7be8")
"""Legible on light and dark. The first is the input's."""
STRIPE_COLOUR = "#e0483e"
DOUBT_COLOUR = "#e8a21a"


@dataclass(frozen=True)
class Curve:
    name: str
    values: Floats
    colour: str = COLOURS[1]
    faint: bool = False
    """Drawn dotted and left out of the legend."""


@dataclass(frozen=True, kw_only=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    x: Floats
    curves: Sequence[Curve]
    logarithmic: bool = False
    bad_bands: Mask | None = None
    """Given if, and only if, there is one x for each band."""
    striped_bands: Sequence[int] | None = None
    doubtful_bands: Sequence[int] | None = None

    def drawable(self, curve: Curve) -> Floats:
        """The curve's values with a gap wherever the axis has no place for them."""
        values = np.asarray(curve.values, float)
        fits = np.isfinite(values) & ((values > 0) | (not self.logarithmic))
        return np.where(fits, values, np.nan)

    def bad_spans(self) -> list[tuple[float, float]]:
        """The stretch of x that each run of bad bands covers."""
        bad = np.flatnonzero([] if self.bad_bands is None else self.bad_bands)
        half = np.median(np.abs(np.diff(self.x))) / 2 if len(self.x) > 1 else 0.5
        runs = np.split(bad, np.flatnonzero(np.diff(bad) > 1) + 1) if bad.size else []
        return [(self.x[run].min() - half, self.x[run].max() + half) for run in runs]


def chart_table(*charts: Chart) -> Table:
    """The curves of charts that share their x, one in each column."""
    first = charts[0]
    bands = np.arange(len(first.x))
    columns: dict[str, Any] = {} if first.bad_bands is None else {"Band": bands}
    columns[first.x_label] = first.x
    if first.bad_bands is not None:
        columns["Bad"] = first.bad_bands.astype(int)
    if first.striped_bands is not None:
        columns["Striped"] = np.isin(bands, first.striped_bands).astype(int)
    curves = [(f"{c.name}: {chart.y_label}", c.values) for chart in charts for c in chart.curves]
    if first.doubtful_bands is not None:  # last, so that the curves keep their columns
        curves.append(("In doubt", np.isin(bands, first.doubtful_bands).astype(int)))
    headings, values = zip(*columns.items(), *curves, strict=True)
    return Table(headings, list(zip(*values, strict=True)))


def colour(index: int) -> str:
    """Of the input for 0, and of the results from 1 on."""
    return COLOURS[index and 1 + (index - 1) % (len(COLOURS) - 1)]


def coloured(named: dict[str, Floats]) -> list[Curve]:
    """Curves for an input followed by its results."""
    return [Curve(name, values, colour(at)) for at, (name, values) in enumerate(named.items())]


def band_chart(cube: Cube, title: str, y_label: str, curves: list[Curve], **details: Any) -> Chart:
    """Against the spectral axis, if the cube has one."""
    return Chart(
        title=title,
        x_label=cube.spectral_axis.label if cube.spectral_axis else "Band",
        y_label=y_label,
        x=band_positions(cube),
        curves=curves,
        bad_bands=cube.bad_bands,
        **details,
    )


def band_name(cube: Cube, band: int) -> str:
    axis = cube.spectral_axis
    if axis is None:
        return f"band {band}"
    # As few decimals as tell this band from its neighbours.
    steps = np.abs(np.diff(axis.values))
    step = np.median(steps[steps > 0]) if (steps > 0).any() else min(1, abs(axis.values[0]) / 100)
    decimals = max(0, -math.floor(math.log10(step or 1)))
    return f"band {band} ({f'{axis.values[band]:.{decimals}f} {axis.unit}'.strip()})"


def signal_to_noise(result: Result) -> Floats:
    """Each band's contrast over its noise level, in dB; NaN for bands that were not measured."""
    measured = (result.sigma > 0) & (result.signal > 0)
    ratio = np.divide(result.signal, result.sigma, np.full(len(measured), np.nan), where=measured)
    return 20 * np.log10(ratio)


def noise_charts(cube: Cube, result: Result) -> list[Chart]:
    measured = np.where(result.sigma > 0, 1, np.nan)
    marks = {"striped_bands": result.striped_bands, "doubtful_bands": result.doubtful_bands}
    return [
        band_chart(cube, title, y_label, [Curve("input", values)], **marks)
        for title, y_label, values in (
            ("Noise level", "Noise σ", measured * result.sigma),
            ("Signal-to-noise ratio", "SNR (dB)", signal_to_noise(result)),
            ("Share of impulses", "Impulses (%)", measured * 100 * result.impulse_share),
        )
    ]


def metric_charts(cube: Cube, scores: dict[str, Metrics]) -> list[Chart]:
    return [
        band_chart(
            cube,
            f"{field.upper()} of each band",
            y_label,
            coloured({name: getattr(metrics, field) for name, metrics in scores.items()}),
        )
        for field, y_label in (("psnr", "PSNR (dB)"), ("ssim", "SSIM"), ("fsim", "FSIM"))
    ]


def convergence_chart(result: Result) -> Chart:
    history = np.array(result.history, float)
    positive = history[history > 0]
    return Chart(
        title="Convergence",
        x_label="Iteration",
        y_label="Residual",
        x=np.arange(1, len(history) + 1),
        curves=[Curve(result.method, history)],
        logarithmic=bool(positive.size and positive.max() > 100 * positive.min()),
    )


def profile_charts(images: dict[str, Floats], band: str) -> list[Chart]:
    """The column means and the row means of one band, in which stripes show as spikes."""
    charts = []
    for axis, line in enumerate(("Column", "Row")):
        curves = coloured({name: mean_of_present(image, axis) for name, image in images.items()})
        charts.append(
            Chart(
                title=f"{line} means of {band}",
                x_label=line,
                y_label="Mean",
                x=np.arange(len(curves[0].values)),
                curves=curves,
            )
        )
    return charts
