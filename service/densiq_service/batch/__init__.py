"""Many requests in one, answered as a stream: on this machine's cores, or on a Dask cluster."""
