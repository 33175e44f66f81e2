"""Peak memory and time of `hsi-denoise run` on z-stacks of ever more planes.

    python benchmarks/planes.py

Each stack is a ZCYX OME-TIFF of photon counts, which goes from file to file with the default
budget. Needs Linux or macOS, and 4 GB free in --folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

# Not the package: a child's peak resident size starts from that of its parent.
import numpy as np
import tifffile

BANDS, SIDE, DYES, BRIGHTEST = 32, 256, 4, 200


def write_stack(path, planes):
    """Waves of a few dyes, which drift with depth."""
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:SIDE, :SIDE]
    peaks = np.linspace(4, BANDS - 4, DYES)
    spectra = np.exp(-0.5 * ((np.arange(BANDS)[:, None] - peaks) / 4) ** 2)
    waves = rng.normal(0, 0.08, (DYES, 2))

    def pages():
        for depth in range(planes):
            maps = [(1 + np.sin(down * y + across * x + 0.3 * depth)) / 2 for down, across in waves]
            yield from rng.poisson(BRIGHTEST * np.tensordot(spectra, maps, 1)).astype(np.uint16)

    shape = (planes, BANDS, SIDE, SIDE)
    tifffile.imwrite(path, pages(), shape=shape, dtype=np.uint16, metadata={"axes": "ZCYX"})


def run(folder, planes, flags):
    """CPU seconds and peak resident bytes, start-up and writing included."""
    source, output = folder / "noisy.ome.tif", folder / "clean.ome.tif"
    write_stack(source, planes)
    line = [sys.executable, "-m", "napari_hsi_denoise", "run", source, output, "--overwrite"]
    process = subprocess.Popen([*line, *flags], stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        sys.exit("hsi-denoise run failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--planes", type=int, nargs="+", default=[8, 32, 128])
    parser.add_argument("--folder", type=Path, default=Path(), help="for scratch files")
    options, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        run(Path(folder), 2, flags)  # compiles
        print("| Planes | Result | Peak resident size | CPU time |\n| ---: | ---: | ---: | ---: |")
        for planes in options.planes:
            busy, peak = run(Path(folder), planes, flags)
            size = 4 * planes * BANDS * SIDE**2
            print(f"| {planes} | {size / 1e6:.0f} MB | {peak / 1e6:.0f} MB | {busy:.0f} s |")


if __name__ == "__main__":
    main()
