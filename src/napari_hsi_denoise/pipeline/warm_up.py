"""Compiling the kernels of `auto` ahead of the first cube."""

import numpy as np

from napari_hsi_denoise.pipeline.run import denoise


def compile_kernels() -> None:
    """Denoise two tiny cubes that between them use every kernel. Cached ones only load."""
    rng = np.random.default_rng(0)
    spectra, maps = rng.random((16, 2)), rng.random((2, 4, 4)).repeat(7, axis=1).repeat(7, axis=2)
    cube = np.tensordot(spectra, maps, 1) + rng.normal(0, 0.05, (16, 28, 28))
    denoise(cube, threads=1)
    denoise(cube + 3 * (rng.random(cube.shape) < 0.1), threads=1)


if __name__ == "__main__":
    compile_kernels()
