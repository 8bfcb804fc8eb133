version: 2
nodes:
  ground: {at: [0.0], fixed: true}
  floor1: {at: [3.0], mass: 20000}
  floor2: {at: [6.0], mass: 20000}
  roof: {at: [9.0], mass: 15000}
edges:
  - {between: [ground, floor1], stiffness: 4.0e6, group: bearings}
  - {between: [floor1, floor2], stiffness: 2.4e7}
  - {between: [floor2, roof], stiffness: 2.0e7}
rayleigh: {mass: 0.3, stiffness: 0.001}
uncertainty: {stiffness: 0.2, mass: 0.05, damping: 1.0, gain: 0.01, groups: {bearings: 0.4}}
channels:
  top: {kind: acceleration, node: roof, direction: x}
loads:
  traffic: {kind: ambient}
  wind: {nodes: [floor2, roof], direction: x}
