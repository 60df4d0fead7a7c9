"""Readers of fields in NetCDF and HDF5 files, by the CF conventions."""
