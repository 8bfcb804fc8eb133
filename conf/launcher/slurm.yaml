# @package _global_
# A Slurm job array. Add your cluster's own settings, as in hydra.launcher.partition=short.
defaults:
  - override /hydra/launcher: submitit_slurm
progress: false
hydra:
  mode: MULTIRUN  # or one job would run on the login node
  launcher:
    name: piggo
    cpus_per_task: 1
    mem_gb: 3
    timeout_min: 60
    max_num_timeout: 3  # a job that runs out of time is requeued, and resumes
    array_parallelism: 64
    additional_parameters:
      requeue: true
