"""Raw pixels described by a header: ENVI, ESRI and ERDAS."""
