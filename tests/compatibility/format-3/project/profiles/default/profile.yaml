# Snakemake reads this unasked.

# Jobs run side by side only while their declared memory fits in this, which suits a laptop with 8 GB.
# On a larger machine, pass `--resources mem_mb=32000`.
resources:
  mem_mb: 6000
# After a kill, the next start takes up the work. apnealab holds a lock of its own, which a kill releases.
rerun-incomplete: true
nolock: true
scheduler: greedy
# Files go by their times alone, so that .snakemake/ holds nothing that matters.
max-checksum-file-size: 0
quiet: [host]
