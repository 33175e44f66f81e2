"""Cutting a scene into equal, overlapping tiles that fit a memory budget.

The plan depends on the scene, the method and the budget, never on the cores or workers, so that
every scheduler gives the same result.
"""

import math
from bisect import bisect_left, bisect_right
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
    """The rows of a stack are those of all its planes. No tile or strip crosses between two."""
    height: int
    width: int
    down: int
    across: int
    """How many tiles there are in each direction. They are numbered row by row."""
    strip_height: int
    """Rows in one chunk of the result, which spans every column of one band."""
    planes: tuple[int, ...] = ()
    chunk_bands: int = 1
    """Bands in one chunk: more than one where small planes would make a host of tiny files."""

    @property
    def plane_rows(self) -> int:
        return self.shape[1] // math.prod(self.planes)

    @property
    def result_shape(self) -> tuple[int, ...]:
        return (*self.planes, self.shape[0], self.plane_rows, self.shape[2])

    @property
    def result_chunks(self) -> tuple[int, ...]:
        return (*[1] * len(self.planes), self.chunk_bands, self.strip_height, self.shape[2])

    def place_of(self, bands: range, strip: range) -> tuple[int | slice, ...]:
        """The index of these bands and rows in the result."""
        plane, top = divmod(strip.start, self.plane_rows)
        place = map(int, np.unravel_index(plane, self.planes))
        return (*place, slice(bands.start, bands.stop), slice(top, top + len(strip)))

    def __len__(self) -> int:
        return self.down * self.across

    @cached_property
    def tops(self) -> list[int]:
        within = np.linspace(0, self.plane_rows - self.height, self.down // math.prod(self.planes))
        starts = np.arange(0, self.shape[1], self.plane_rows)
        return np.add.outer(starts, within.round().astype(int)).ravel().tolist()

    @cached_property
    def lefts(self) -> list[int]:
        return np.linspace(0, self.shape[2] - self.width, self.across).round().astype(int).tolist()

    @cached_property
    def strips(self) -> list[range]:
        return [
            range(start + top, start + min(top + self.strip_height, self.plane_rows))
            for start in range(0, self.shape[1], self.plane_rows)
            for top in range(0, self.plane_rows, self.strip_height)
        ]

    def window(self, tile: int) -> Window:
        top, left = self.tops[tile // self.across], self.lefts[tile % self.across]
        return np.s_[top : top + self.height, left : left + self.width]

    def rows_meeting(self, strip: range) -> list[int]:
        """Which rows of tiles overlap these rows of pixels."""
        first = bisect_right(self.tops, strip.start - self.height)
        return list(range(first, bisect_left(self.tops, strip.stop)))

    def tiles_in_row(self, row: int) -> range:
        return range(row * self.across, (row + 1) * self.across)


def bytes_per_pixel(scene: Scene, method: Method) -> float:
    """The peak memory of reading and solving a window, for each of its pixels."""
    bands = scene.shape[0]
    return 4 * (bands * method.memory + method.spare_images) + bands * scene.dtype.itemsize


def plan_tiles(scene: Scene, method: Method, budget: int) -> Tiling:
    bands, rows, columns = scene.plane_shape
    cost = bytes_per_pixel(scene, method)
    pixels = int(budget / cost)
    if pixels < (fewest := min(rows * columns, SMALLEST_SIDE**2)):
        raise CubeError(
            f"memory is {describe_size(budget)}, too little for {method.name} on {bands} bands; "
            f"give at least {describe_size(1.01 * fewest * cost)}."
        )
    if scene.planes and rows * columns <= pixels:
        height, width, down, across = rows, columns, 1, 1
    else:
        # Two at once overlap one tile's reading and writing with the other's solving.
        if pixels // 2 >= COMFORTABLE_SIDE**2:
            pixels = min(pixels // 2, max(LARGEST_TILE_VOXELS // bands, 4 * COMFORTABLE_SIDE**2))
        height, width, down, across = min(_grids(rows, columns, pixels), key=_work)
    # A writer that interleaves bands holds a strip of every band, several times over.
    strip_pixels = min(CHUNK_PIXELS, budget // (8 * 4 * bands))
    strip_height = min(rows, strip_pixels // columns or 1)
    chunk_bands = min(bands, strip_pixels // (rows * columns) or 1) if scene.planes else 1
    down *= math.prod(scene.planes)
    return Tiling(scene.shape, height, width, down, across, strip_height, scene.planes, chunk_bands)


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
