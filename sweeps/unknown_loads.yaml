# @package _global_
# No force is measured, in training or online.
defaults:
  - override /launcher: joblib
name: unknown_loads
unknown_loads: true
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      system: sobol,bridge_joint
      seed: range(3)
