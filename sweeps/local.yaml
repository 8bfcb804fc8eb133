# @package _global_
# Few edges are nonlinear: one law everywhere, against a gate on each edge.
defaults:
  - override /launcher: joblib
name: local
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      gates: false,true
      system: sobol_local
      seed: range(5)
