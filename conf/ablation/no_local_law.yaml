# @package _global_
# The paper's network, trained open loop, in the full filter.
law:
  name: paper
  width: 16
train:
  method: rollout
  epochs: 300
