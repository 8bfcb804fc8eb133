# The model's damping is wrong.
defaults:
  - none
  - _self_
name: damping
damping_bias: 1.0
damping_uncertainty: 0.7
