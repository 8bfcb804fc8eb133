# @package _global_
# Your own subclass of piggo.EdgeLaw, with any arguments: law=custom law._target_=my_module.MyLaw law.width=8
law:
  name: custom
  _target_: null
train:
  method: rollout
  epochs: 40
