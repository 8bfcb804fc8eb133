# @package _global_
# The paper's network in an ensemble Kalman filter, which is written on piggo.Dynamics.
defaults:
  - override /law: paper
model:
  name: ensemble
  _target_: piggo.ensemble_kalman_filter
  members: 100
