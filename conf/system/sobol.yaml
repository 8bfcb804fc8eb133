# The paper's array of masses at Sobol points, joined by cubic springs.
name: sobol
_target_: piggo.SimulatedSystem
layout: sobol
mass: 1.0  # kg
stiffness: 200.0  # N/m
damping: 0.1  # N s/m
cubic: 1000.0  # N/m^3
stretch_damping: 0.0  # N s/m^3
nonlinear_share: 1.0  # of the edges
scatter: 0.05
force_rms: 6.0  # N
band: [0.5, 4.0]  # Hz
sample_rate: 100.0  # Hz
truth_substeps: 20
geometry:
  _target_: piggo.systems.geometry.${..layout}
  mass: ${..mass}
  stiffness: ${..stiffness}
  damping: ${..damping}
true_law:
  _target_: piggo.systems.true_laws.ClosedForm
  stiffness: ${..stiffness}
  cubic: ${..cubic}
  stretch_damping: ${..stretch_damping}
forcing:
  _target_: piggo.systems.forcing.random_forcing
  force_rms: ${..force_rms}
  band: ${..band}
