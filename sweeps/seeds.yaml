# @package _global_
# The paper's summary table over five seeds.
defaults:
  - override /launcher: joblib
name: seeds
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      size: small,medium
      model: gnode,gekf,piggo,nominal
      system: sobol,bridge
      seed: range(5)
