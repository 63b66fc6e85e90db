"""The workflow's steps. ``plan`` tells Snakemake which to run, and ``__main__`` runs one."""
