"""Opening and saving: the readers, writers and samples that napari calls."""
