# @package _global_
# The reduced filter against the dense one at 64 nodes. For more: size.sobol.extent=2000 filter=reduced
defaults:
  - override /launcher: joblib
name: scale
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      size: large
      filter: ekf,reduced
      seed: range(3)
