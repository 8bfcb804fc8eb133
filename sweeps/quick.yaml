# @package _global_
# A few minutes: each model on each of the paper's systems.
defaults:
  - override /launcher: joblib
name: quick
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: gnode,gekf,piggo,nominal
      system: sobol,bridge
