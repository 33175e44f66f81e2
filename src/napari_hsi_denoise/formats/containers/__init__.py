"""Files of named arrays: HDF5, netCDF, Zarr, MATLAB and NumPy."""
