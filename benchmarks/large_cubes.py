"""Memory, time per voxel, seams and speed-up with workers, for `auto` in tiles.

    python benchmarks/large_cubes.py CLEAN_SCENE

The large cubes are mirrored copies of the scene with fresh noise. At the default size this takes
two cores for five to fifteen minutes, and needs 25 GB free in --folder.
Needs Linux or macOS.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np

from napari_hsi_denoise import METHODS, denoise, read, write
from napari_hsi_denoise.evaluation.benchmark import unit_scene
from napari_hsi_denoise.pipeline.tiles.store import Store

SIGMA, IMPULSES, STRIPE, STRIPED_SHARE = 0.05, 0.05, 0.1, 0.1
SEAM_SCENE_SIDE = 384


def with_noise(clean, seed):
    """Every fifth band has stripes down its columns, the same whatever the seed."""
    rng, fixed = np.random.default_rng(seed), np.random.default_rng(0)
    noisy = clean + SIGMA * rng.standard_normal(clean.shape, np.float32)
    offsets = fixed.uniform(-STRIPE, STRIPE, noisy[::5, :1].shape)
    noisy[::5] += offsets * (fixed.random(offsets.shape) < STRIPED_SHARE)
    chance = rng.random(clean.shape, np.float32)
    noisy[chance < IMPULSES] = 0
    noisy[chance < IMPULSES / 2] = 1
    return noisy


def write_flight_line(clean, gigabytes, path):
    """A float32 BIL cube, four times as long as it is wide."""
    bands, height, width = clean.shape
    columns = round(math.sqrt(gigabytes * 1e9 / 4 / bands / 4))

    def mirrored(positions, side):
        return np.minimum(positions % (2 * side), (-1 - positions) % (2 * side))

    def noisy_rows(rows):
        part = clean[:, mirrored(rows.ravel(), height)][..., mirrored(np.arange(columns), width)]
        return with_noise(part, seed=1 + rows.min())

    rows = da.arange(4 * columns, chunks=16)[None, :, None]
    chunks = ((bands,), rows.chunks[1], (columns,))
    cube = rows.map_blocks(noisy_rows, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
    write(path, cube, interleave="bil")
    return cube.size


def run_command(source, memory):
    """Seconds, CPU seconds and peak resident bytes, start-up and writing included."""
    output = source.with_name("clean.hdr")
    line = [sys.executable, "-m", "napari_hsi_denoise", "run", source, output, "--memory", memory]
    started = time.perf_counter()
    process = subprocess.Popen([*line, "--interleave", "bil"])
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - started, status
    if status:
        sys.exit("hsi-denoise run failed")
    for half in source.parent.glob("clean.*"):
        half.unlink()
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, usage.ru_utime + usage.ru_stime, peak


def size(clean, folder, options):
    per_voxel = []
    for gigabytes in (options.gigabytes / 10, options.gigabytes):
        voxels = write_flight_line(clean, gigabytes, folder / "noisy.hdr")
        seconds, busy, peak = run_command(folder / "noisy.hdr", options.memory)
        per_voxel.append(seconds / voxels)
        print(
            f"{gigabytes:g} GB: {seconds:.0f} s ({busy:.0f} s of CPU), {voxels / 1e6:.0f} M voxels"
        )
    print(f"Peak resident size with --memory {options.memory}: {peak / 1e9:.2f} GB")
    print(f"Time per voxel, against a tenth of the size: {per_voxel[1] / per_voxel[0]:.2f} times")


def seams(clean, folder, options):
    growth = [(0, max(0, SEAM_SCENE_SIDE - side)) for side in clean.shape[1:]]
    clean = np.pad(clean, [(0, 0), *growth], "symmetric")
    noisy = with_noise(clean, seed=1)
    memory = 0.3 * noisy.nbytes * (METHODS["auto"].memory + 1)
    result = denoise(noisy, memory=memory, store=folder / "seams.zarr")
    tiled, whole = result.denoised.compute(), denoise(noisy).denoised
    tiling = Store.find(result.store).tiling
    cover = np.zeros(clean.shape[1:], int)
    for tile in range(len(tiling)):
        cover[tiling.window(tile)] += 1

    def psnr(estimate, where):
        return np.mean(-10 * np.log10(np.mean((estimate - clean)[:, where] ** 2, axis=1)))

    print(f"In {len(tiling)} tiles of {tiling.height} x {tiling.width}, against untiled:")
    for name, where in (("everywhere", cover > 0), ("on seams", cover > 1), ("off", cover == 1)):
        ours, theirs = psnr(tiled, where), psnr(whole, where)
        print(f"  {name}: {ours:.2f} against {theirs:.2f} dB ({ours - theirs:+.2f})")
    if options.picture:
        from skimage.io import imsave

        band = len(clean) // 10 * 5
        panels = [(noisy - tiled)[band] / 6, (tiled - clean)[band], (tiled - whole)[band]]
        grey = np.clip(0.5 + np.hstack(panels) / SIGMA / 2, 0, 1)
        imsave(options.picture, (255 * grey).astype(np.uint8))


def workers(clean, folder, options):
    from distributed import Client, LocalCluster

    gigabytes, seconds = options.gigabytes / 10, []
    write_flight_line(clean, gigabytes, folder / "noisy.hdr")
    cube = read(folder / "noisy.hdr")
    for count in (1, 2):
        layout = {"n_workers": count, "threads_per_worker": 1, "host": "127.0.0.1"}
        with LocalCluster(**layout, dashboard_address=None) as cluster, Client(cluster) as client:
            client.run(warm_up, with_noise(clean[:, :48, :48], seed=1))
            result = denoise(cube, memory=gigabytes * 1e9, store=folder / "workers.zarr")
        seconds.append(result.seconds)
        result.discard()
        print(f"{count} one-thread worker(s), {result.tiles} tiles: {result.seconds:.1f} s")
    print(f"Two workers against one: {seconds[0] / seconds[1]:.2f} times as fast")


def warm_up(cube):
    denoise(cube, threads=1, scheduler="threads")


PARTS = {"size": size, "seams": seams, "workers": workers}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path, help="a clean cube")
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--memory", default="1GB")
    parser.add_argument("--folder", type=Path, default=Path(), help="for scratch files")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--picture", help="a PNG of what was removed, the error, and tiled - whole")
    options = parser.parse_args()
    clean = unit_scene(read(options.scene), options.scene.name)
    warm_up(with_noise(clean[:, :48, :48], seed=1))
    for name in [options.only] if options.only else PARTS:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            PARTS[name](clean, Path(folder), options)


if __name__ == "__main__":
    main()
