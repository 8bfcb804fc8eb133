# @package _global_
# Storeys that yield: the learned hysteretic law, against none and against the true one.
defaults:
  - override /launcher: joblib
name: hysteresis
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: nominal,piggo,oracle
      system: building
      seed: range(5)
