version: 5
matrices: {format: npz, stiffness: {file: model.npz, name: K}, length_unit: in, mass_unit: lbm, force_unit: lbf}
damping_ratio: 0.02
