# @package _global_
# The error against the number of structures that a law is trained on.
defaults:
  - override /launcher: joblib
name: population
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      train_structures: 1,2,4,8
      model: piggo,neural
      system: sobol,bridge_joint,sobol_coupled
      seed: range(5)
