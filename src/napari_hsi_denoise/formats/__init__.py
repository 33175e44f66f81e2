"""Read and write cubes: one module for each format, and one table of them."""

from napari_hsi_denoise.formats.metadata import text
from napari_hsi_denoise.formats.reading import can_read, read
from napari_hsi_denoise.formats.saving import atomic
from napari_hsi_denoise.formats.table import FORMATS, Format
from napari_hsi_denoise.formats.writing import check_writable, write

__all__ = ["FORMATS", "Format", "atomic", "can_read", "check_writable", "read", "text", "write"]
