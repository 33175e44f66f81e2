"""Time and peak memory of streaming a large dask array to each format, beside a plain write.

    python benchmarks/writing.py FOLDER [GIGABYTES] [NAME ...]

The array is chunked by band and by tiles of 512 x 1024 pixels, which cost nothing to compute.
"""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import psutil

from napari_hsi_denoise import write

NAMES = ("a.bsq", "a.bil", "a.bip", "a.tif", "a.mat", "a.h5", "a.zarr", "a.npy")
TILE = np.random.default_rng(0).random((1, 512, 1024), np.float32)


def write_plainly(path: Path, cube: da.Array) -> None:
    with path.open("wb") as file:
        for _ in range(cube.npartitions):
            file.write(TILE.data)
        os.fsync(file.fileno())


def measure(name: str, work: Callable[[], object]) -> None:
    process, peak, start = psutil.Process(), 0, time.perf_counter()
    worker = threading.Thread(target=work)
    worker.start()
    while worker.is_alive():
        peak = max(peak, process.memory_info().rss)
        worker.join(0.02)
    print(f"{name:8} {time.perf_counter() - start:5.1f} s {peak / 1e6:5.0f} MB", flush=True)


def main(folder: str, gigabytes: str = "4", *names: str) -> None:
    bands = round(float(gigabytes) * 1e9 / (10 * TILE.nbytes))
    chunks = (1,) * bands, (512,) * 5, (1024,) * 2
    cube = da.map_blocks(lambda: TILE, chunks=chunks, dtype=np.float32)
    print(cube.shape)
    for name in ("plain", *(names or NAMES)):
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            writer = write_plainly if name == "plain" else write
            measure(name, partial(writer, Path(scratch) / name, cube))


if __name__ == "__main__":
    main(*sys.argv[1:])
