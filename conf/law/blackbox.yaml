# @package _global_
# A graph neural ODE with no physics in it.
law:
  name: blackbox
  width: 16
train:
  method: rollout
  epochs: 40
  fit_stiffness: false
  loss: observation
  learning_rate: 0.01
