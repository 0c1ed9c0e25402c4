# Snakemake's settings for Slurm: --profile pipelines/slurm. Copy the folder to add your account and partition.
executor: slurm
jobs: 100
keep-going: true
latency-wait: 60
default-resources:
  mem_mb: 4000
  runtime: 30  # minutes
  # slurm_account: NAME
  # slurm_partition: NAME
