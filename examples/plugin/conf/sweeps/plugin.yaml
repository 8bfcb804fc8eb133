# @package _global_
defaults:
  - override /system: mast
  - override /launcher: joblib
name: plugin
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model: lstm,robust,piggo,interpolation
