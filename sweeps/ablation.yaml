# @package _global_
# Each addition switched off in turn, with no model averaging to make up for it.
defaults:
  - override /launcher: joblib
name: ablation
filter:
  guard: false  # or it would make up for what is switched off
train:
  guard: false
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
