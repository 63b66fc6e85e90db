# snakemake --workflow-profile slurm. See docs/how-to/cluster.md.
executor: slurm
jobs: 100
local-cores: 2
default-resources:
  runtime: 240  # minutes
  # slurm_account: my-account
  # slurm_partition: my-partition
# Runs share a job, ten at a time, and so share its start-up. A job takes up to `cores` cores.
groups: [train=training, check=checking]
group-components: [training=10, checking=10]
cores: 4
latency-wait: 60
rerun-incomplete: true
nolock: true
scheduler: greedy
# Files go by their times alone, so that .snakemake/ holds nothing that matters.
max-checksum-file-size: 0
