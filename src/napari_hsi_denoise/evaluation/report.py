"""One self-contained HTML page that shows what a run removed."""

from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from napari_hsi_denoise.cube import Array, Cube
from napari_hsi_denoise.evaluation import charts, residual
from napari_hsi_denoise.evaluation.facts import axis_facts
from napari_hsi_denoise.evaluation.figures import chart_uri, picture_uri
from napari_hsi_denoise.evaluation.pictures import (
    default_colour_bands,
    display_range,
    false_colour,
    step_to_fit,
    stretch,
)
from napari_hsi_denoise.evaluation.values import as_cube, check_same_shape, read_band, read_spectrum
from napari_hsi_denoise.formats.saving.atomic import replacing
from napari_hsi_denoise.pipeline.progress import Reporter
from napari_hsi_denoise.pipeline.result import Result
from napari_hsi_denoise.runtime.types import Floats

PICTURE_SIDE = 512
NOISIEST_SHOWN = 3
DOUBTFUL_SHOWN = 3


def write_report(
    path: str | PathLike[str],
    cube: Cube | Array,
    result: Result,
    name: str,
    progress: Reporter | None = None,
) -> None:
    """Describe `result`, which `denoise` made from `cube`, under the title `name`.

    Lazy cubes are read a block at a time. An array must have its bands first. The pictures of a
    stack, which must be a `Cube`, show its middle plane.

    >>> from napari_hsi_denoise import denoise
    >>> noisy = np.random.default_rng(0).random((6, 16, 16))
    >>> write_report("scan.html", noisy, denoise(noisy, "mnf"), "scan 7")
    >>> "Denoising report: scan 7" in Path("scan.html").read_text("utf-8")
    True
    """
    if isinstance(cube, Cube) and cube.planes:
        whole, denoised = cube, Cube(result.denoised, planes=cube.planes)
        check_same_shape(whole, denoised, ("the input", "the result"))
    else:
        whole = as_cube(cube)
        denoised = as_cube(result.denoised)
    middle = [size // 2 for size in whole.shape[:-3]]
    before = whole.plane(*middle)
    after = as_cube(denoised.plane(*middle).data, like=before)
    scores = residual.lost_signal_map(before, after, progress)
    step = step_to_fit(before, PICTURE_SIDE)
    colour_bands = default_colour_bands(before)
    small_map = stretch(residual.shrink_map(scores, step), residual.SCORE_RANGE)
    template = (files(__package__) / "report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        name=name,
        summary=result.summary,
        step=step,
        plane=", ".join(
            f"{axis.name} = {at}" for axis, at in zip(whole.planes, middle, strict=True)
        ),
        doubtful=[charts.band_name(before, band) for band in result.doubtful_bands],
        colour_bands=", ".join(charts.band_name(before, band) for band in colour_bands),
        colour_views=list(map(picture_uri, false_colour((before, after), colour_bands, step))),
        lost_signal=picture_uri(small_map, "inferno"),
        score_range=residual.SCORE_RANGE,
        verdict=residual.describe_map(scores),
        spectra=_drawn(_spectrum_charts(before, after, scores)),
        bands=[
            _band_section(before, after, band, why, step)
            for band, why in worst_bands(result).items()
        ],
        noise=_drawn([*charts.noise_charts(before, result), charts.convergence_chart(result)]),
        record=result.record,
        header=_header_facts(whole),
    )
    with replacing(Path(path)) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def worst_bands(result: Result) -> dict[int, str]:
    """Bands in doubt, the noisiest, a striped one and the one with most impulses; and why."""
    snr = charts.signal_to_noise(result)
    ranked = [int(band) for band in np.argsort(snr) if not np.isnan(snr[band])]
    chosen = [band for band in ranked if band in result.doubtful_bands][:DOUBTFUL_SHOWN]
    chosen += ranked[:NOISIEST_SHOWN] + [b for b in ranked if b in result.striped_bands][:1]
    if result.impulse_share.max() > 0.001:
        chosen.append(int(result.impulse_share.argmax()))
    return {
        band: f"SNR {snr[band]:.1f} dB, {result.impulse_share[band]:.1%} impulses"
        + ", striped" * (band in result.striped_bands)
        + ", in doubt" * (band in result.doubtful_bands)
        for band in chosen
    }


def _band_section(before: Cube, after: Cube, band: int, why: str, step: int) -> dict[str, Any]:
    title = charts.band_name(before, band)
    images = {"input": read_band(before, band), "denoised": read_band(after, band)}
    noisy, denoised = (image[::step, ::step] for image in images.values())
    limits, removed = display_range(denoised), noisy - denoised
    reach = display_range(np.abs(removed))[1]
    return {
        "title": title,
        "why": why,
        "pictures": {
            "Before": picture_uri(stretch(noisy, limits)),
            "After": picture_uri(stretch(denoised, limits)),
            f"Removed, from −{reach:.4g} (blue) to {reach:.4g} (red)": picture_uri(
                stretch(removed, (-reach, reach)), "RdBu_r"
            ),
        },
        "profiles": _drawn(charts.profile_charts(images, title)),
    }


def _spectrum_charts(before: Cube, after: Cube, scores: Floats) -> list[charts.Chart]:
    typical = np.nanmedian(scores) if not np.isnan(scores).all() else 0
    pixels = {
        "A typical pixel": residual.most_suspicious(1 / (1 + np.abs(scores - typical))),
        "The least noise-like": residual.most_suspicious(scores),
    }
    return [
        charts.band_chart(
            before,
            f"{label}: row {pixel[0]}, column {pixel[1]}",
            "Value",
            charts.coloured(
                {"input": read_spectrum(before, *pixel), "denoised": read_spectrum(after, *pixel)}
            ),
        )
        for label, pixel in pixels.items()
    ]


def _drawn(listed: list[charts.Chart]) -> dict[str, str]:
    return {chart.title: chart_uri(chart) for chart in listed if len(chart.x)}


def _header_facts(cube: Cube) -> dict[str, str]:
    facts = {
        "size": "{} bands × {} rows × {} columns".format(*cube.shape[-3:]),
        "type": str(cube.data.dtype),
        "fill": "none" if cube.nodata is None else f"{cube.nodata:.10g}",
    }
    facts |= {label.lower(): text for label, text in axis_facts(cube)}
    for key, value in cube.metadata.items():
        fields = value if isinstance(value, dict) else {key: value}
        facts |= {str(field): str(text) for field, text in fields.items() if field not in facts}
    return facts
