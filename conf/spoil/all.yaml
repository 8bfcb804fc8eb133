# All the other faults together.
defaults:
  - none
  - _self_
name: all
stiffness_bias: 0.3
stiffness_uncertainty: 0.25
mass_error: 0.1
mass_uncertainty: 0.1
damping_bias: 1.0
damping_uncertainty: 0.7
resonator_mass: 0.05
gain_error: 0.03
gain_uncertainty: 0.03
