# @package _global_
# Training keeps the nominal stiffnesses.
train:
  fit_stiffness: false
