"""Many runs: sweeps over κ, scenario keys and seeds, on local processes or a Dask cluster."""
