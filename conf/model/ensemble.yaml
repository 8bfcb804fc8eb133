# @package _global_
# The local law in an ensemble Kalman filter, which is written on piggo.Dynamics.
defaults:
  - override /law: local
model:
  name: ensemble
  _target_: piggo.ensemble_kalman_filter
  members: 300
