# @package _global_
# Less noise, and none.
defaults:
  - override /launcher: joblib
name: noise
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: gekf,piggo
      noise: snr25,snr25db,none
      system: sobol,bridge
