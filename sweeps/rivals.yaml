# @package _global_
# The baselines and the purely data-driven model, beside the paper's method and PiGGO's.
defaults:
  - override /launcher: joblib
name: rivals
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: interpolation,expansion,kalman,blackbox,gekf,piggo
      system: sobol,bridge,bridge_joint
      seed: range(3)
