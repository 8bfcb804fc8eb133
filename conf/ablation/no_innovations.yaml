# @package _global_
# The local law is trained open loop, as the paper's is.
train:
  method: rollout
  epochs: 300
  learning_rate: 0.01
