version: 6
nodes:
  west: {at: [0, 0], fixed: [x, y]}
  first: {at: [6, 0]}
  second: {at: [12, 0]}
  east: {at: [18, 0], fixed: [y]}
sections:
  deck: {E: 2.1e11, area: 0.06, Iz: 4.0e-3, density: 12000}
beams:
  b1: {between: [west, first], section: deck}
  b2: {between: [first, second], section: deck}
  b3: {between: [second, east], section: deck}
damping_ratio: 0.02
channels:
  table: {kind: ground_displacement, direction: y, nodes: [west]}
  pier: {kind: ground_acceleration, direction: y, nodes: [east]}
  deck: {kind: acceleration, node: first, direction: y}
virtual:
  middle: {kind: strain, beam: b2, at: 0.5, y: -0.4}
