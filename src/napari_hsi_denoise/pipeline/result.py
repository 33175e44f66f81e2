"""What `denoise` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from napari_hsi_denoise.cube import Array, CubeError
from napari_hsi_denoise.runtime.types import Floats
from napari_hsi_denoise.version import __version__

if TYPE_CHECKING:
    from napari_hsi_denoise.formats.labelled import Labels

# Noise below this share of a band's contrast does not show on a screen.
_UNSEEN = 0.05
# A share of impulses that would be printed as 0.0%.
_FEW = 0.0005
_MOST_LISTED = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """Input - `denoised` - `sparse` is the dense noise; all in the input's units and axis order."""

    denoised: Array
    sparse: Array
    sigma: Floats
    """The standard deviation of each band's dense noise; 0 for a band that passed through."""
    rank: int
    history: list[float]
    """The solver's residual after each iteration."""
    method: str
    parameters: dict[str, Any]
    """The values used: `denoise(cube, method, **parameters)` repeats the run."""
    signal: Floats
    """The standard deviation of each clean band."""
    impulse_share: Floats
    """Of each band's entries."""
    striped_bands: tuple[int, ...]
    remarks: tuple[str, ...]
    """Other things that were found, such as photon noise."""
    seconds: float
    doubtful_bands: tuple[int, ...] = ()
    """The bands in which the check of `auto` still sees scene in what was removed."""
    tiles: int = 1
    store: Path | None = None
    """After a run in tiles, the Zarr store that `denoised` and `sparse` read, as dask arrays."""
    labels: "Labels | None" = field(default=None, repr=False)
    """The dimensions, coordinates and attributes of an input that had them."""

    def to_xarray(self, layer: Literal["denoised", "sparse"] = "denoised") -> Any:
        """A `DataArray` with the coordinates and attributes of the one that was denoised."""
        if layer not in ("denoised", "sparse"):
            raise CubeError(f"layer is {layer!r}; it must be 'denoised' or 'sparse'.")
        if self.labels is None:
            raise CubeError(
                "The input was no DataArray, so it has no coordinates to lend. For a Cube, use "
                "to_xarray(result.denoised, like=cube)."
            )
        return self.labels.on(getattr(self, layer), differences=layer == "sparse")

    def discard(self) -> None:
        """Delete the store now, if there is one. The arrays cannot be read afterwards."""
        if self.store:
            from napari_hsi_denoise.pipeline.tiles.store import remove_store

            remove_store(self.store)

    @property
    def record(self) -> dict[str, Any]:
        """Method, parameters and version as plain data, for `write(..., processing=...)`."""
        parameters = {
            name: getattr(value, "__name__", type(value).__name__) if callable(value) else value
            for name, value in self.parameters.items()
        }
        return {"method": self.method, "parameters": parameters, "version": __version__}

    @property
    def summary(self) -> str:
        """What was found, and which bands are in doubt."""
        measured = (self.sigma > 0) & (self.signal > 0)
        if not measured.any():
            return "Every band is constant or missing, so there was nothing to remove."
        relative = self.sigma[measured] / self.signal[measured]
        usual, impulses = float(np.median(relative)), float(np.mean(self.impulse_share[measured]))
        against = f"{usual:.1%} of the contrast" if usual < 1 else "more than the contrast"
        left_in = " (left in)" * (self.parameters.get("impulses") is False)
        findings = [
            f"noise level {np.median(self.sigma[measured]):.3g} ({against})",
            f"{impulses:.1%} impulses{left_in}" if impulses >= _FEW else "hardly any impulses",
            _counted(len(self.striped_bands), "striped band"),
            *self.remarks,
            f"rank {self.rank}",
        ]
        is_clean = relative.max() < _UNSEEN and self.impulse_share.max() < 10 * _FEW
        opening = "Little to remove:" if is_clean and not self.striped_bands else "Found"
        tiles = f" in {self.tiles} tiles" if self.store else ""
        return f"{opening} {', '.join(findings)}; took {self.seconds:.1f} s{tiles}.{self._doubts}"

    @property
    def _doubts(self) -> str:
        if not (bands := self.doubtful_bands):
            return ""
        listed = ", ".join(map(str, bands[:_MOST_LISTED])) + ", ..." * (len(bands) > _MOST_LISTED)
        return f" What was removed may hold scene in {_counted(len(bands), 'band')}: {listed}."


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
