"""How much of a real cube's own noise `auto` removes, judged without a clean cube.

    python benchmarks/real_noise.py rows CUBE ...      alternate rows are the two measurements
    python benchmarks/real_noise.py bands CUBE ...     alternate bands are
    python benchmarks/real_noise.py photons CUBE ...   each photon is dealt to one of two exposures
    python benchmarks/real_noise.py frames FIRST SECOND

Two measurements of one signal have independent noise. So the squared distance from the denoised
first to the second, less the second's noise, is the error that remains.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_hsi_denoise import denoise, read
from napari_hsi_denoise.evaluation.tables import Table

BLURS = (0.5, 0.7, 1, 1.5, 2, 3, 4)


def by_rows(cube):
    pairs = cube.shape[1] // 2
    return cube[:, 0 : 2 * pairs : 2], cube[:, 1 : 2 * pairs : 2]


def by_bands(cube):
    """Neighbouring bands differ in their mean, which is no noise."""
    first, second = (half.swapaxes(0, 1) for half in by_rows(cube.swapaxes(0, 1)))
    return first, second + (first - second).mean(axis=(1, 2), keepdims=True)


def by_photons(cube):
    step = np.diff(np.unique(cube)).min()
    first = step * np.random.default_rng(0).binomial(np.rint(cube / step).astype(int), 0.5)
    return first, cube - first


def decibels_removed(first, second, estimate):
    noise = np.mean((first - second) ** 2) / 2
    return 10 * np.log10(noise / (np.mean((estimate - second) ** 2) - noise))


def gains(first, second):
    """Of `auto`, and of the Gaussian blur that suits the second measurement best."""
    blurred = (ndimage.gaussian_filter(first, (0, width, width)) for width in BLURS)
    return (
        decibels_removed(first, second, denoise(first).denoised),
        max(decibels_removed(first, second, estimate) for estimate in blurred),
    )


def main():
    splits = {"rows": by_rows, "bands": by_bands, "photons": by_photons}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("split", choices=[*splits, "frames"])
    parser.add_argument("cubes", type=Path, nargs="+", help="with the bands on the first axis")
    options = parser.parse_args()
    cubes = [np.asarray(read(path, band_axis=0).data, float) for path in options.cubes]
    pairs = [cubes] if options.split == "frames" else map(splits[options.split], cubes)
    rows = [(path.stem, *gains(*pair)) for path, pair in zip(options.cubes, pairs, strict=False)]
    digits = {"auto (dB)": 1, "Best blur (dB)": 1}
    print(Table(("Cube", *digits), rows, digits).markdown())


if __name__ == "__main__":
    main()
