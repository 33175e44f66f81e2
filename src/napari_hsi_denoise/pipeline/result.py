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
        """One sentence on what was found."""
        measured = (self.sigma > 0) & (self.signal > 0)
        if not measured.any():
            return "Every band is constant or missing, so there was nothing to remove."
        relative = float(np.median(self.sigma[measured] / self.signal[measured]))
        impulses = float(np.mean(self.impulse_share[measured]))
        striped = len(self.striped_bands)
        findings = [
            f"noise level {np.median(self.sigma[measured]):.3g} ({relative:.1%} of the contrast)",
            f"{impulses:.1%} impulses",
            f"{striped or 'no'} striped band{'s' * (striped != 1)}",
            *self.remarks,
            f"rank {self.rank}",
        ]
        worst = float(np.quantile(self.sigma[measured] / self.signal[measured], 0.9))
        opening = "Little to remove:" if worst < 0.1 and impulses < 0.002 else "Found"
        tiles = f" in {self.tiles} tiles" if self.store else ""
        return f"{opening} {', '.join(findings)}; took {self.seconds:.1f} s{tiles}."
