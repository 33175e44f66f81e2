"""The papers' own figures for the Pavia scene, beside those of both presets.

    python benchmarks/published.py PAVIA

PAVIA is the papers' cut of 80 x 200 x 200. It is divided by its largest value.
"""

import argparse
from pathlib import Path

import numpy as np
from ablation import mpsnr

from napari_hsi_denoise import read
from napari_hsi_denoise.evaluation.tables import Table

# Label, method, parameters, noise case, and the printed MPSNR.
ROWS = [
    ("FRCTR-PnP", "frctr-pnp", {}, "frctr-pnp-2b", 34.77),
    ("3DTNN", "3dtnn", {}, "frctr-pnp-2b", 31.99),
    ("3DLogTNN", "3dtnn", {"variant": "3dlogtnn"}, "frctr-pnp-2b", 33.66),
    ("TV-NLRTD", "tv-nlrtd", {}, "frctr-pnp-2b", 33.52),
    ("GLLR", "gllr", {}, "gllr-3", 34.72),
    ("CTV-RPCA", "gllr", {"variant": "ctv-rpca"}, "gllr-3", 33.87),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pavia", type=Path)
    clean = np.asarray(read(parser.parse_args().pavia, band_axis=0).data, np.float32)
    clean /= clean.max()

    presets = ("paper", "tuned")
    rows = [
        (
            label,
            case,
            printed,
            *(mpsnr(clean, case, method, values | {"preset": p}) for p in presets),
        )
        for label, method, values, case, printed in ROWS
    ]
    digits = dict.fromkeys(("Printed", *presets), 2)
    print(Table(("Model", "Noise case", *digits), rows, digits).markdown())


if __name__ == "__main__":
    main()
