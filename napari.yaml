name: napari-hsi-denoise
display_name: HSI Denoise
categories: [Image Processing, IO]
contributions:
  commands:
    - id: napari-hsi-denoise.read
      title: Open a hyperspectral cube
      python_name: napari_hsi_denoise.plugin.readers:get_reader
    - id: napari-hsi-denoise.write
      title: Save a cube as float32
      python_name: napari_hsi_denoise.plugin.writers:write_layer
    - id: napari-hsi-denoise.write_input_type
      title: Save a cube in the input's data type
      python_name: napari_hsi_denoise.plugin.writers:write_layer_in_input_type
    - id: napari-hsi-denoise.indian_pines
      title: Open Indian Pines
      python_name: napari_hsi_denoise.plugin.readers:indian_pines
    - id: napari-hsi-denoise.indian_pines_labels
      title: Open the land cover of Indian Pines
      python_name: napari_hsi_denoise.plugin.readers:indian_pines_labels
    - id: napari-hsi-denoise.auto
      title: Denoise a hyperspectral cube
      python_name: napari_hsi_denoise.plugin.dock:DenoiseDock

  readers:
    - command: napari-hsi-denoise.read
      accepts_directories: true
      filename_patterns: [
        "*.hdr", "*.img", "*.dat", "*.raw", "*.bin", "*.bsq", "*.bil", "*.bip", "*.mat", "*.npy",
      ]

  writers:
    - command: napari-hsi-denoise.write
      display_name: ENVI
      layer_types: [image]
      filename_extensions: [.hdr, .img, .dat, .bsq, .bil, .bip]
    - command: napari-hsi-denoise.write_input_type
      display_name: In the input's data type
      layer_types: [image]
      filename_extensions: [.hdr]

  sample_data:
    - command: napari-hsi-denoise.indian_pines
      key: indian_pines
      display_name: Indian Pines (AVIRIS, Purdue University)
    - command: napari-hsi-denoise.indian_pines_labels
      key: indian_pines_labels
      display_name: Indian Pines land cover (Purdue University)

  widgets:
    - command: napari-hsi-denoise.auto
      display_name: Denoise

  menus:
    napari/layers/filter:
      - command: napari-hsi-denoise.auto
