# @package _global_
# Your own subclass of piggo.EdgeLaw, built with no arguments: law=custom law.target=my_module.MyLaw
law:
  name: custom
  target: null
train:
  method: rollout
  epochs: 40
