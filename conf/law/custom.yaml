# @package _global_
# Your own subclass of piggo.EdgeLaw, with any arguments: law=custom law.target=my_module.MyLaw law.width=8
law:
  name: custom
  target: null
train:
  method: rollout
  epochs: 40
