# `piggo campaign` fills this in. It shares the launchers with the experiments.
defaults:
  - _self_
  - launcher: joblib
  - override hydra/job_logging: none

job: 0
progress: false

hydra:
  output_subdir: null
  sweep:
    subdir: ${hydra.job.num}
  job:
    chdir: false
