"""The two controls of `auto`, and the work that each quality stands for."""

from dataclasses import dataclass

from napari_hsi_denoise.operators.block_matching import Grouping
from napari_hsi_denoise.solvers.parameters import Parameters, knob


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


@dataclass(frozen=True)
class Effort:
    fit_rounds: int
    stripe_passes: int
    threshold: Grouping
    bayes: tuple[Grouping, ...]
    """Outliers and spectra are estimated anew before each."""


EFFORTS = {
    "fast": Effort(2, 2, Grouping(4, 16, 4, 5), ()),
    "balanced": Effort(3, 3, Grouping(4, 32, 4, 10), (Grouping(3, 96, 5, 12),)),
    "best": Effort(4, 4, Grouping(3, 32, 2, 14), (Grouping(3, 128, 4, 16), Grouping(3, 96, 3, 14))),
}
