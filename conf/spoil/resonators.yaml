defaults:
  - none
  - _self_
name: resonators
resonator_mass: 0.05
