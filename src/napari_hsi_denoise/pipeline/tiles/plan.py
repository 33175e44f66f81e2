"""Cutting a scene into equal, overlapping tiles that fit a memory budget.

The plan depends on the scene, the method and the budget, never on the cores or workers, so that
every scheduler gives the same result.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_hsi_denoise.cube import CubeError
from napari_hsi_denoise.pipeline.budget import describe_size
from napari_hsi_denoise.pipeline.scene import Scene, Window
from napari_hsi_denoise.runtime.types import Shape
from napari_hsi_denoise.solvers.method import Method

OVERLAP = 20
SMALLEST_SIDE = 32
COMFORTABLE_SIDE = 128
# Larger tiles save little overlap, and lose more work to a kill.
LARGEST_TILE_VOXELS = 2**26
CHUNK_PIXELS = 2**19


@dataclass(frozen=True)
class Tiling:
    shape: Shape
    height: int
    width: int
    down: int
    across: int
    """How many tiles there are in each direction. They are numbered row by row."""
    strip_height: int
    """Rows in one chunk of the result, which spans every column of one band."""

    def __len__(self) -> int:
        return self.down * self.across

    @cached_property
    def tops(self) -> list[int]:
        return np.linspace(0, self.shape[1] - self.height, self.down).round().astype(int).tolist()

    @cached_property
    def lefts(self) -> list[int]:
        return np.linspace(0, self.shape[2] - self.width, self.across).round().astype(int).tolist()

    @property
    def strips(self) -> list[range]:
        rows = range(self.shape[1])
        return [rows[top : top + self.strip_height] for top in rows[:: self.strip_height]]

    def window(self, tile: int) -> Window:
        top, left = self.tops[tile // self.across], self.lefts[tile % self.across]
        return np.s_[top : top + self.height, left : left + self.width]

    def rows_meeting(self, strip: range) -> list[int]:
        """Which rows of tiles overlap these rows of pixels."""
        return [
            n for n, top in enumerate(self.tops) if strip.start - self.height < top < strip.stop
        ]

    def tiles_in_row(self, row: int) -> range:
        return range(row * self.across, (row + 1) * self.across)


def bytes_per_pixel(scene: Scene, method: Method) -> float:
    """The peak memory of reading and solving a window, for each of its pixels."""
    bands = scene.shape[0]
    return 4 * (bands * method.memory + method.spare_images) + bands * scene.dtype.itemsize


def fits_whole(scene: Scene, method: Method, budget: int) -> bool:
    return math.prod(scene.shape[1:]) * bytes_per_pixel(scene, method) <= budget


def plan_tiles(scene: Scene, method: Method, budget: int) -> Tiling:
    bands, rows, columns = scene.shape
    cost = bytes_per_pixel(scene, method)
    pixels = int(budget / cost)
    if pixels < (fewest := min(rows * columns, SMALLEST_SIDE**2)):
        raise CubeError(
            f"memory is {describe_size(budget)}, too little for {method.name} on {bands} bands; "
            f"give at least {describe_size(1.01 * fewest * cost)}."
        )
    # Two at once overlap one tile's reading and writing with the other's solving.
    if pixels // 2 >= COMFORTABLE_SIDE**2:
        pixels = min(pixels // 2, max(LARGEST_TILE_VOXELS // bands, 4 * COMFORTABLE_SIDE**2))
    height, width, down, across = min(_grids(rows, columns, pixels), key=_work)
    # A writer that interleaves bands holds a strip of every band, several times over.
    strip_pixels = min(CHUNK_PIXELS, budget // (8 * 4 * bands))
    return Tiling(scene.shape, height, width, down, across, min(rows, strip_pixels // columns or 1))


def _grids(rows: int, columns: int, pixels: int) -> Iterator[tuple[int, int, int, int]]:
    """Each way to cover the scene with tiles of at most `pixels`: height, width, down, across."""
    overlap = min(OVERLAP, math.isqrt(pixels) // 3)
    for down in range(1, rows + 1):
        height = math.ceil((rows - overlap) / down) + overlap
        if down > 1 and height < 2 * overlap:
            return
        widest = pixels // height
        if widest >= columns:
            yield height, columns, down, 1
        elif widest >= 2 * overlap:
            across = math.ceil((columns - overlap) / (widest - overlap))
            yield height, math.ceil((columns - overlap) / across) + overlap, down, across


def _work(grid: tuple[int, int, int, int]) -> int:
    """Pixels solved, counting an odd tile out twice since a core idles beside it."""
    height, width, down, across = grid
    return height * width * math.ceil(down * across / 2)
