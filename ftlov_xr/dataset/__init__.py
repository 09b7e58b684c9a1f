"""Labels, metadata and NetCDF: the one place that knows the file format (docs/archive.md)."""
