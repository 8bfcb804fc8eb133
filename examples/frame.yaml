# A five-storey shear building under ground motion, with two accelerometers. make_frame.py simulates its records.
nodes:
  ground: {at: [0.0], fixed: true}
  floor1: {at: [3.0], mass: 20000}
  floor2: {at: [6.0], mass: 20000}
  floor3: {at: [9.0], mass: 20000}
  floor4: {at: [12.0], mass: 20000}
  roof: {at: [15.0], mass: 15000}
edges:
  - {between: [ground, floor1], stiffness: 2.4e7}
  - {between: [floor1, floor2], stiffness: 2.4e7}
  - {between: [floor2, floor3], stiffness: 2.0e7}
  - {between: [floor3, floor4], stiffness: 2.0e7}
  - {between: [floor4, roof], stiffness: 1.6e7}
rayleigh: {mass: 0.3, stiffness: 0.001}
uncertainty: {stiffness: 0.05}
channels:
  base: {kind: ground_acceleration, direction: x, unit: g}
  acc2: {kind: acceleration, node: floor2, direction: x, unit: g}
  acc5: {kind: acceleration, node: roof, direction: x, unit: g, bias: unknown}
