nodes:
  n0:
    at: [0.0]
    fixed: true
  n1:
    at: [3.0]
    mass: 20000.0
  n2:
    at: [6.0]
    mass: 20000.0
  n3:
    at: [9.0]
    mass: 20000.0
  n4:
    at: [12.0]
    mass: 20000.0
edges:
- between: [n0, n1]
  stiffness: 24000000.0
  damping: 48000.0
- between: [n1, n2]
  stiffness: 24000000.0
  damping: 48000.0
- between: [n2, n3]
  stiffness: 24000000.0
  damping: 48000.0
- between: [n3, n4]
  stiffness: 24000000.0
  damping: 48000.0
channels:
  base: {kind: ground_acceleration, direction: x}
  a1: {kind: acceleration, node: n1, direction: x}
  a2: {kind: acceleration, node: n2, direction: x}
  a4: {kind: acceleration, node: n4, direction: x}
