# @package _global_
# A neural law that is trained through the filter.
law:
  name: neural
  width: 16
  depth: 2
train:
  method: filter
  loss: innovations
  epochs: 160
  learning_rate: 0.02
  cooling: 0.5
  patience: 160  # the last epochs, at a low learning rate, are the best
