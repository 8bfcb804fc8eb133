# @package _global_
# The paper's study. What affects training varies fastest, so that parallel jobs train different models.
defaults:
  - override /launcher: joblib
name: paper
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      size: small,medium,large
      sparsity: 75,87.5
      model: gnode,gekf,piggo,nominal
      train_sparsity: 75,87.5
      system: sobol,bridge
