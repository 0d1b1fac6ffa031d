"""From files to a reduction: planning, the store and Dask."""
