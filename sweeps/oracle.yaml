# @package _global_
# The learned law against the true one.
defaults:
  - override /launcher: joblib
name: oracle
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: piggo,oracle
      sparsity: 75,87.5
      system: sobol,bridge,bridge_joint
      seed: range(5)
