# @package _global_
# The largest structures, over five seeds.
defaults:
  - override /launcher: joblib
name: large
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      size: large
      sparsity: 75,87.5
      system: sobol,bridge,bridge_joint
      seed: range(5)
