"""Results as NetCDF files, in the format that docs/saving.md describes."""
