nodes:
  n0: {at: [0], fixed: true}
  n1: {at: [3], mass: 2.0e+4}
  n2: {at: [6], mass: 2.0e+4}
  n3: {at: [9], mass: 2.0e+4}
  n4: {at: [12], mass: 2.0e+4}
edges:
  - {between: [n0, n1], stiffness: 2.4e+7, damping: 4.8e+4, group: damper}
  - {between: [n1, n2], stiffness: 2.4e+7, damping: 4.8e+4, group: damper}
  - {between: [n2, n3], stiffness: 2.4e+7, damping: 4.8e+4, group: steel}
  - {between: [n3, n4], stiffness: 2.4e+7, damping: 4.8e+4, group: damper}
uncertainty: {stiffness: 0.1}
channels:
  base: {kind: ground_acceleration, direction: x}
  a1: {kind: acceleration, node: n1, direction: x}
  a2: {kind: acceleration, node: n2, direction: x}
  a4: {kind: acceleration, node: n4, direction: x}
