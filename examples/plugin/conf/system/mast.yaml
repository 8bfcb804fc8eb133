name: mast
_target_: piggo.SimulatedSystem
geometry:
  _target_: mast.braced_mast
  stiffness: 20000.0  # N/m
  damping: 4.0  # N s/m
  mass: 1.0  # kg
true_law:
  _target_: mast.Softening
  knee: 0.002  # m
  loss: 0.6
forcing:
  _target_: mast.gusts
  rms: 10.0  # N
  corner: 8.0  # Hz
sample_rate: 100.0  # Hz
truth_substeps: 10
sizes:  # storeys, s
  small: {extent: 4, duration: 3.0}
  medium: {extent: 6, duration: 3.0}
