"""Memory budgets that give few tiles, however much a method needs."""

from napari_hsi_denoise import METHODS
from napari_hsi_denoise.pipeline.entrance import as_scene
from napari_hsi_denoise.pipeline.tiles.plan import bytes_per_pixel


def budget_for(cube, share, method="auto"):
    """The bytes in which `method` solves this share of the cube's pixels at once."""
    scene = as_scene(cube, None, None)
    return int(share * scene.shape[1] * scene.shape[2] * bytes_per_pixel(scene, METHODS[method]))
