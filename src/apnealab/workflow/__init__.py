"""A study as Snakemake runs it: the `engine` plans the jobs, and the `steps` do them."""
