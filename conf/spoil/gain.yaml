# The sensors' gains are wrong.
defaults:
  - none
  - _self_
name: gain
gain_error: 0.03
gain_uncertainty: 0.03
