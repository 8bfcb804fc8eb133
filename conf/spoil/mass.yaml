# The model's masses are wrong.
defaults:
  - none
  - _self_
name: mass
mass_error: 0.1
mass_uncertainty: 0.1
