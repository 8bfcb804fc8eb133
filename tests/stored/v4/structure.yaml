version: 4
matrices:
  {format: matrix_market, stiffness: k.mtx, mass: {file: m.mtx}, dofs: dofs.csv, mesh: mesh.csv, length_unit: mm, mass_unit: t}
nodes:
  wall: {at: [2, 0, 2], fixed: true}
  hinge: {at: [0, 0, 2], tied_to: "2", inertia: [1, 2, 3], fixed: [rx]}
sections:
  rod: {E: 2.1e11, G: 8.1e10, area: 1.0e-6, Iz: 2.0e-8, Iy: 1.0e-8, J: 3.0e-8, density: 7850}
beams:
  stay: {between: [hinge, wall], section: rod, y_axis: [0, 1, 0]}
edges:
  - {between: [wall, "1"], direction: x, stiffness: 0, damping: 20}
damping_ratio: 0.01
channels:
  gyro: {kind: velocity, node: hinge, direction: rz, unit: deg/s}
  damper: {kind: member_force, edge: [wall, "1"], direction: x}
fatigue: {slope: 5, modulus: 7.0e10}
virtual:
  root: {kind: strain, between: ["1", "2"]}
  fibre: {kind: strain, beam: stay, at: 1, y: 0.01, z: 0.02}
