version: 3
nodes:
  ground: {at: [0.0], fixed: true}
  roof: {at: [3.0], mass: 15000}
edges:
  - {between: [ground, roof], stiffness: 2.0e7}
channels:
  shaker: {kind: force, node: roof, unit: kN, overrule_label: true}
  top: {kind: acceleration, node: roof, unit: g, scale: 1}
record: {time_column: none, sample_rate: 200}
