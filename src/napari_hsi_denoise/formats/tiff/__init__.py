"""TIFF, GeoTIFF, OME-TIFF and the TIFFs of microscopes."""
