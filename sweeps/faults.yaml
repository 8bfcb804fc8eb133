# @package _global_
# Missing values and spikes.
defaults:
  - override /launcher: joblib
name: faults
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      faults.missing: 0.0,0.1
      faults.spikes: 0.0,0.001
      system: sobol,bridge_joint
      seed: range(3)
