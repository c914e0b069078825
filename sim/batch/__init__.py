"""Many tasks, on local processes or a Dask cluster; and sweeps over κ, scenario keys and seeds."""
