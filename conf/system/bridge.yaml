# The clearance law as the paper prints it: an axial force from the turn.
name: bridge
_target_: piggo.SimulatedSystem
layout: bridge
mass: 1.0  # kg
stiffness: 2000.0  # N/m
damping: 0.1  # N s/m
clearance_force: 100.0  # N/rad
clearance_moment: 0.0  # N m/rad
gap_degrees: 1.0
nonlinear_share: 1.0  # of the edges
scatter: 0.05
force_rms: 10.0  # N
band: [0.5, 4.0]  # Hz
sample_rate: 200.0  # Hz
truth_substeps: 20
geometry:
  _target_: piggo.systems.geometry.${..layout}
  mass: ${..mass}
  stiffness: ${..stiffness}
  damping: ${..damping}
true_law:
  _target_: piggo.systems.true_laws.ClosedForm
  stiffness: ${..stiffness}
  clearance_force: ${..clearance_force}
  clearance_moment: ${..clearance_moment}
  gap_degrees: ${..gap_degrees}
forcing:
  _target_: piggo.systems.forcing.random_forcing
  force_rms: ${..force_rms}
  band: ${..band}
