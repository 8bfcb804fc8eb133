version: 3
nodes:
  ground: {at: [0.0], fixed: true}
  n1: {at: [1.0], mass: 20000}
  n2: {at: [2.0], mass: 20000}
  n3: {at: [3.0], mass: 20000}
edges:
  - {between: [ground, n1], stiffness: 8.0e6, damping: 16000, group: bearing}
  - {between: [n1, n2], stiffness: 6.0e7, damping: 120000, group: elastic}
  - {between: [n2, n3], stiffness: 6.0e7, damping: 120000, group: elastic}
uncertainty: {stiffness: 0.1}
channels:
  base: {kind: ground_acceleration, direction: x}
  a1: {kind: acceleration, node: n1, direction: x}
  a3: {kind: acceleration, node: n3, direction: x}
