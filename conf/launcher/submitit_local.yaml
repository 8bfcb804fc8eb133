# @package _global_
# Rehearses a cluster sweep on this machine. It starts every job at once, so keep the sweep small.
defaults:
  - override /hydra/launcher: submitit_local
progress: false
hydra:
  mode: MULTIRUN
