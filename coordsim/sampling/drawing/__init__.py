"""One reading of a source, from its lines to a sample: on threads, or on Dask."""
