# The paper's array of masses at Sobol points, joined by cubic springs.
name: sobol
_target_: piggo.SimulatedSystem
geometry:
  _target_: piggo.systems.geometry.${..layout}
true_law:
  _target_: piggo.systems.true_laws.ClosedForm
forcing:
  _target_: piggo.systems.forcing.random_forcing
layout: sobol
mass: 1.0  # kg
stiffness: 200.0  # N/m
damping: 0.1  # N s/m
cubic: 1000.0  # N/m^3
nonlinear_share: 1.0  # of the edges
scatter: 0.05
force_rms: 6.0  # N
band: [0.5, 4.0]  # Hz
sample_rate: 100.0  # Hz
truth_substeps: 20
