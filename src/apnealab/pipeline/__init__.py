"""The workflow's steps. ``plan`` tells Snakemake which to run, and ``python -m apnealab.pipeline`` runs one."""
