# @package _global_
# Each addition switched off in turn.
defaults:
  - override /launcher: joblib
name: ablation
sparsity: 87.5
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      ablation: glob(*)
      system: sobol,bridge
      seed: range(3)
