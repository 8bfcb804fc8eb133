# @package _global_
law:
  name: paper
  width: 16
train:
  method: rollout
  epochs: 300
  fit_stiffness: false
