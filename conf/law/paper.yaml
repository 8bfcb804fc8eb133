# @package _global_
# The paper's message-passing network, trained open loop.
law:
  name: paper
  width: 32  # best a multiple of four
train:
  method: rollout
  epochs: 300
  fit_stiffness: false
  learning_rate: 0.008
  cooling: 0.5
  weight_decay: 2.7
  patience: 300  # the last epochs, at a low learning rate, are the best
  # How the network's weights are conditioned (docs/method.md). A gain of 1 leaves a direction as it is.
  turn_frame: true  # each epoch sees the structure in another coordinate frame
  first_weights: 2.0  # times torch's usual size
  direction_gain: 3.9  # of a member's rest direction
  rate_gain: 0.046  # of its rate of extension
  context_gain: 0.01  # of its stiffness and damping, and its nodes' position, force and mass
  unequal_ends_gain: 0.01  # of whatever makes it pull differently at its two ends
  even_gain: 0.3  # of whatever does not change sign with the motion
