# The model's stiffnesses are wrong.
defaults:
  - none
  - _self_
name: stiffness
stiffness_bias: 0.3
stiffness_uncertainty: 0.25
