# @package _global_
# No force is measured online, with and without measured forces in training.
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
      train_unknown_loads: false,true
      system: sobol,bridge_joint
      seed: range(3)
