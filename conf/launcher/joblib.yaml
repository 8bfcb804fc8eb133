# @package _global_
# One job a core on this machine.
defaults:
  - override /hydra/launcher: joblib
progress: false
hydra:
  launcher:
    n_jobs: -1
    batch_size: 1
