# A shear building in an earthquake. Its storeys yield by Bouc and Wen's law, and unload more steeply than any slider can.
name: building
_target_: piggo.SimulatedSystem
layout: building
mass: 20000.0  # kg a floor
stiffness: 24000000.0  # N/m
damping: 60000.0  # N s/m
yield_drift: 0.008  # m
yielding_share: 0.85  # of the stiffness
yield_exponent: 1.5
yield_beta: 0.9  # and gamma is 1 - beta
nonlinear_share: 1.0  # of the storeys
scatter: 0.05
force_rms: 30000.0  # N: a floor's mass times the ground's acceleration, in the strong motion
band: [0.4, 6.0]  # Hz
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
  yield_drift: ${..yield_drift}
  yielding_share: ${..yielding_share}
  yield_exponent: ${..yield_exponent}
  yield_beta: ${..yield_beta}
forcing:
  _target_: piggo.systems.forcing.random_forcing
  force_rms: ${..force_rms}
  band: ${..band}
