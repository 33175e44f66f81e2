"""`python -m napari_hsi_denoise` is `hsi-denoise`."""

from napari_hsi_denoise.cli import main

if __name__ == "__main__":
    main(prog_name="hsi-denoise")
