# The true structure has sprung masses that the model lacks.
defaults:
  - none
  - _self_
name: resonators
resonator_mass: 0.05
