# Faults of the model that training and the filter are given. Here there are none.
name: none
stiffness_bias: 0.0  # every stiffness is this much too high
mass_error: 0.0  # relative standard deviation of each mass's error
damping_bias: 0.0  # every dashpot is this much too strong
resonator_mass: 0.0  # of a sprung mass that is hidden on each node, over the node's own
gain_error: 0.0  # relative standard deviation of each channel's gain
# What the model says of its own roughness; null leaves the system's scatter, and the rest exact.
stiffness_uncertainty: null
mass_uncertainty: null
damping_uncertainty: null
gain_uncertainty: null
