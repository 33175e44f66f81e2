"""The installed version, as recorded in output files."""

from importlib.metadata import version

__version__ = version("napari-hsi-denoise")
