version: 4
# An offshore wind turbine on a monopile, seen from the side. The mudline is at height 0, and the sea is 24 m deep.
nodes:
  seabed: {at: [0, 0], fixed: true}
  h0: {at: [0, 0], fixed: [y]}
  h8: {at: [0, 8]}
  h16: {at: [0, 16]}
  h24: {at: [0, 24]}
  h36: {at: [0, 36], mass: 120000} # the platform
  h50: {at: [0, 50]}
  h64: {at: [0, 64]}
  h78: {at: [0, 78]}
  h92: {at: [0, 92]}
  h106: {at: [0, 106]}
  nacelle: {at: [0, 120], mass: 420000, inertia: 3.0e7}
sections: # steel tubes of 7, 6 and 4.8 m
  pile: {E: 2.1e11, area: 1.52, Iz: 9.15, density: 7850}
  lower: {E: 2.1e11, area: 0.656, Iz: 2.92, density: 7850}
  upper: {E: 2.1e11, area: 0.375, Iz: 1.07, density: 7850}
beams:
  pile1: {between: [h0, h8], section: pile}
  pile2: {between: [h8, h16], section: pile}
  pile3: {between: [h16, h24], section: pile}
  pile4: {between: [h24, h36], section: pile}
  tower1: {between: [h36, h50], section: lower}
  tower2: {between: [h50, h64], section: lower}
  tower3: {between: [h64, h78], section: lower}
  tower4: {between: [h78, h92], section: upper}
  tower5: {between: [h92, h106], section: upper}
  tower6: {between: [h106, nacelle], section: upper}
edges:
  - {between: [seabed, h0], direction: x, stiffness: 1.5e9, group: soil}
  - {between: [seabed, h0], direction: rz, stiffness: 1.8e11, group: soil}
damping_ratio: 0.015
uncertainty: {stiffness: 0.05, groups: {soil: 0.5}}

channels:
  top: {kind: acceleration, node: nacelle, direction: x}
  middle: {kind: acceleration, node: h78, direction: x}
  platform: {kind: acceleration, node: h36, direction: x}
  gauge: {kind: strain, beam: tower1, at: 0.1, y: 3.0, unit: microstrain}
loads:
  thrust: {node: nacelle, direction: x}
  waves: {nodes: [h16, h24], direction: x}

fatigue: {slope: 3, strength: 9.0e7, cycles: 2.0e6, knee: 1.0e7, slope_after: 5}
virtual:
  mudline: {kind: strain, beam: pile1, at: 0, y: 3.5}
  splash: {kind: strain, beam: pile4, at: 0, y: 3.5}
  flange: {kind: strain, beam: tower4, at: 0, y: 2.4}
  overturning: {kind: member_force, beam: pile1, at: 0, component: moment_z, fatigue: {slope: 4}}
