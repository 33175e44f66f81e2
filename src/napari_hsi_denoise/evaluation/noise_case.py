"""What noise to simulate. Each setting is declared once; the flags and the widget follow."""

# ruff: noqa: RUF009  (`knob` returns a dataclass field)

from dataclasses import dataclass, fields
from typing import Any

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.solvers.parameters import Knob, knob

Span = float | tuple[float, float]
"""One value for all bands, or the limits between which each band draws its own."""

SPANS = ("gaussian", "snr", "impulses", "stripes", "stripe_strength", "dead_lines", "dead_width")


def _share(label: str, help: str, default: float = 0.0) -> Any:
    return knob(label, help, default=default, low=0.0, high=1.0)


@dataclass(frozen=True, kw_only=True)
class NoiseCase:
    """Amplitudes are fractions of each band's range, so a case suits a cube in any units."""

    gaussian: Span = knob(
        "Gaussian σ",
        "Standard deviation of Gaussian noise, as a fraction of the band's range.",
        default=0.0,
        low=0.0,
        high=10.0,
    )
    snr: Span | None = knob(
        "Gaussian SNR (dB)",
        "Gaussian noise given by the band's signal-to-noise ratio in dB, added to any other.",
        low=-40.0,
        high=120.0,
    )
    photons: float | None = knob(
        "Photons",
        "Photon noise, by the count at the band's brightest pixel. Fewer are noisier.",
        low=0.1,
        high=1e9,
    )
    impulses: Span = _share("Impulses", "Share of pixels set to the band's minimum or maximum.")
    impulse_bands: float = _share("Impulse bands", "Share of the bands with impulses.", 1.0)
    stripes: Span = _share("Stripes", "Share of the lines that are striped, in a striped band.")
    stripe_bands: float = _share("Striped bands", "Share of the bands with stripes.", 0.3)
    stripe_strength: Span = knob(
        "Stripe strength",
        "Size of each stripe, as a fraction of the band's range.",
        default=(0.0, 0.25),
        low=0.0,
        high=10.0,
    )
    stripe_kind: str = knob(
        "Stripe kind",
        "'offset' shifts a line up or down by the strength; 'stuck' sets it to the strength.",
        default="offset",
        choices=("offset", "stuck"),
    )
    stripe_placing: str = knob(
        "Stripe placing",
        "Whether the striped bands are scattered over the spectrum, or adjacent.",
        default="scattered",
        choices=("scattered", "adjacent"),
    )
    dead_lines: Span = knob(
        "Dead lines",
        "Number of lines set to the band's minimum, in a band that has them.",
        default=0,
        low=0,
        high=10_000,
    )
    dead_bands: float = _share("Dead-line bands", "Share of the bands with dead lines.", 0.3)
    dead_width: Span = knob(
        "Dead-line width", "Width of each dead line, in pixels.", default=(1, 3), low=1, high=100
    )
    direction: str = knob(
        "Lines run along",
        "The direction of stripes and dead lines.",
        default="columns",
        choices=("columns", "rows"),
    )

    def __post_init__(self) -> None:
        for name, declared in self.knobs().items():
            value = getattr(self, name)
            if name in SPANS and isinstance(value, tuple | list):
                if len(value) != 2 or None in value:
                    raise CubeError(f"{name} is {value!r}; give one number, or (lowest, highest).")
                low, high = sorted(declared.checked(name, limit) for limit in value)
                value = low if low == high else (low, high)
            else:
                value = declared.checked(name, value)
            object.__setattr__(self, name, value)

    def changes(self) -> dict[str, Any]:
        """The settings that differ from the defaults."""
        values = {name: getattr(self, name) for name in self.knobs()}
        return {name: value for name, value in values.items() if value != getattr(NoiseCase, name)}

    @classmethod
    def knobs(cls) -> dict[str, Knob]:
        return {each.name: each.metadata["knob"] for each in fields(cls)}


def limits(span: Span) -> tuple[Any, Any]:
    return span if isinstance(span, tuple) else (span, span)


def setting_text(value: Any) -> str:
    """As it is typed in a flag or a box: a span is `low:high`, and None is nothing."""
    if isinstance(value, tuple):
        return ":".join(map(setting_text, value))
    return (value or "") if isinstance(value, str | None) else f"{value:.10g}"


def parse_setting(name: str, text: str) -> Any:
    """The reverse of `setting_text`. Commas are refused: "0,1" may be a number or a span."""
    if NoiseCase.knobs()[name].choices or not text.strip():
        return text.strip() or None
    try:
        numbers = tuple(map(float, text.replace("−", "-").split(":")))
    except ValueError:
        span = ", or a span like 0:0.2" * (name in SPANS)
        raise CubeError(f"{name} is {text!r}; it must be a number like 0.1{span}.") from None
    return numbers if len(numbers) > 1 else numbers[0]
