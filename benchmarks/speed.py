"""Time and peak memory of the solvers, beside the bm3d package and Spectral Python's MNF.

    python benchmarks/speed.py CLEAN_SCENE             every solver, on 191 x 256 x 256
    python benchmarks/speed.py CLEAN_SCENE --growth    `auto`, at ten times the pixels or bands

The scene is mirrored and interpolated to size, and gets Gaussian noise and 20% impulses. Each
figure comes from a process of its own, after a small run that loads the kernels.
"""

import argparse
import multiprocessing
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from scipy import ndimage

from napari_hsi_denoise import METHODS, add_noise, denoise, read
from napari_hsi_denoise.evaluation.benchmark import unit_scene
from napari_hsi_denoise.evaluation.tables import Table

PAPER_SIZE = (191, 256, 256)
GROWTH = [(191, 128, 128), (191, 405, 405), (1910, 128, 128)]


def one_band_of_bm3d(cube):
    import bm3d

    return bm3d.bm3d(cube[len(cube) // 4], 0.1)


def spectral_python_mnf(cube):
    import spectral

    image = np.moveaxis(cube, 0, -1)
    transform = spectral.mnf(spectral.calc_stats(image), spectral.noise_from_diffs(image))
    return transform.denoise(image, num=10)


def solver(method, **parameters):
    return lambda cube: denoise(cube, method, memory="1TB", **parameters)


CONTENDERS = {
    "bm3d package, one band": one_band_of_bm3d,
    "Spectral Python's MNF": spectral_python_mnf,
    "auto, fast": solver("auto", quality="fast"),
    "auto": solver("auto"),
    "auto, best": solver("auto", quality="best"),
    **{name: solver(name) for name in METHODS if name != "auto"},
}


def noisy_scene(path, shape):
    clean = unit_scene(read(path), path.name)
    clean = ndimage.zoom(clean, (shape[0] / len(clean), 1, 1), order=1)
    growth = [(0, max(0, side - have)) for side, have in zip(shape, clean.shape, strict=True)]
    return add_noise(np.pad(clean, growth, "symmetric")[:, : shape[1], : shape[2]], "impulse")


def measure(name, path, shape):
    """Seconds, and the peak resident size beyond the start, in float32 copies of the cube."""
    cube, process, done = noisy_scene(path, shape), psutil.Process(), threading.Event()
    CONTENDERS[name](cube[:40, :48, :48])
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.01):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    CONTENDERS[name](cube)
    seconds = time.perf_counter() - started
    done.set()
    return seconds, (max(sizes) - sizes[0]) / cube.nbytes


def in_new_process(*arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(measure, arguments)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path, help="a clean cube")
    parser.add_argument("--growth", action="store_true")
    parser.add_argument("--only", default="", help="contenders whose name holds this text")
    options = parser.parse_args()
    if options.growth:
        runs = {" x ".join(map(str, shape)): ("auto", shape) for shape in GROWTH}
    else:
        first, *others = CONTENDERS
        runs = {
            name: (name, PAPER_SIZE) for name in [first, *(n for n in others if options.only in n)]
        }
    figures = {
        label: in_new_process(name, options.scene, shape) for label, (name, shape) in runs.items()
    }
    unit = next(iter(figures.values()))[0]
    rows = [(label, seconds, seconds / unit, peak) for label, (seconds, peak) in figures.items()]
    digits = {"Time (s)": 1, "Against the first": 2, "Peak memory (cubes)": 1}
    print(Table(("Run", *digits), rows, digits).markdown())


if __name__ == "__main__":
    main()
