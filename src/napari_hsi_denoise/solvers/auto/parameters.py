"""The controls of `auto`, and the work that each quality stands for."""

from dataclasses import dataclass, replace

from napari_hsi_denoise.operators.nonlocal_filter.block_matching import Grouping
from napari_hsi_denoise.solvers.parameters import SAMPLE_PIXELS, Parameters, knob

_FEW_EIGENIMAGES = 9

STRIPE_DIRECTIONS: dict[str, tuple[str, ...]] = {
    "any": ("columns", "rows", "oblique"),
    "columns": ("columns",),
    "rows": ("rows",),
    "none": (),
}


@dataclass(frozen=True, kw_only=True)
class AutoParameters(Parameters):
    strength: float = knob(
        "Strength",
        "Raise it for a smoother result. Below 1, that share of the dense noise is removed; "
        "impulses and stripes always go.",
        default=1.0,
        low=0.0,
        high=3.0,
    )
    quality: str = knob(
        "Quality",
        "'fast' for a first look or a huge scene, 'best' for the last tenths of a decibel.",
        default="balanced",
        choices=("fast", "balanced", "best"),
    )
    impulses: bool = knob(
        "Remove impulses",
        "Switch it off if lone spikes are your signal. They then stay in the result.",
        default=True,
    )
    stripes: str = knob(
        "Stripes",
        "The direction in which your instrument leaves stripes and dead lines. Lines that run "
        "another way are kept as scene.",
        default="any",
        choices=tuple(STRIPE_DIRECTIONS),
    )

    def survey_pixels(self) -> int:
        return EFFORTS[self.quality].survey_pixels


@dataclass(frozen=True)
class Effort:
    survey_pixels: int
    fit_rounds: int
    stripe_passes: int
    most_grouped: int
    """Eigenimages; see `EigenimageFilter.planned`."""
    threshold: Grouping
    bayes: tuple[tuple[Grouping, ...], ...]
    """The groupings of each pass. Outliers and spectra are estimated anew before it."""
    lighter: "Effort | None" = None

    def for_eigenimages(self, count: int) -> "Effort":
        """Many eigenimages say so much about each pixel that smaller groups do as well."""
        return self.lighter if self.lighter and count > _FEW_EIGENIMAGES else self


_BALANCED = Effort(8000, 3, 3, 28, Grouping(4, 32, 4, 14), ((Grouping(3, 96, 6, 20),),))
_LIGHTER = replace(_BALANCED, threshold=Grouping(3, 16, 3, 14), bayes=((Grouping(3, 64, 6, 26),),))
EFFORTS = {
    "fast": Effort(4000, 2, 2, 14, Grouping(4, 16, 4, 7), ()),
    "balanced": replace(_BALANCED, lighter=_LIGHTER),
    "best": Effort(
        SAMPLE_PIXELS,
        4,
        4,
        1000,
        Grouping(4, 32, 2, 18),
        (
            (Grouping(3, 128, 4, 26), Grouping(7, 80, 6, 26)),
            (Grouping(3, 112, 3, 26), Grouping(5, 112, 4, 26), Grouping(7, 80, 5, 26)),
        ),
    ),
}
