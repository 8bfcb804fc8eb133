version: 5
nodes:
  ground: {at: [0, 0], fixed: true}
  foot: {at: [0, 0], fixed: [x, y]}
  middle: {at: [0, 6]}
  top: {at: [0, 12], mass: {x: 900, y: 800}}
  bracket: {at: [0.5, 12.5], rigid_to: top}
sections:
  wide: {E: 2.1e11, G: 8.1e10, area: 0.015, shear_area: 0.008, Iz: 7.0e-4, density: 7850}
  narrow: {E: 2.1e11, G: 8.1e10, area: 0.010, shear_area: 0.005, Iz: 2.0e-4, density: 7850}
beams:
  lower: {between: [foot, middle], section: [wide, narrow]}
  upper: {between: [middle, top], section: narrow}
edges:
  - {between: [ground, foot], direction: rz, stiffness: 1.0e8, group: base}
laws:
  base: {kind: bilinear, yield_at: 0.01, hardening: 0.2}
gravity: [0, -9.81]
damping_ratio: 0.02
channels:
  skew: {kind: acceleration, node: bracket, direction: [0.8, 0.6]}
  gauge: {kind: strain, beam: lower, at: 0.2, y: 0.25, bias: drifting}
loads:
  wind: {kind: ambient, nodes: [middle, top], direction: x, size: 200}
virtual:
  drift: {kind: displacement, between: [middle, top], direction: x}
