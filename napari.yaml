name: napari-hsi-denoise
display_name: HSI Denoise
