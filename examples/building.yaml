# A four-storey building with rigid floors and a wall at each corner. It is 24 by 16 m, and z is up.
nodes:
  sw0: {at: [-12, -8, 0], fixed: true}
  se0: {at: [12, -8, 0], fixed: true}
  ne0: {at: [12, 8, 0], fixed: true}
  nw0: {at: [-12, 8, 0], fixed: true}
  floor1: &floor {at: [0, 0, 3.5], mass: 3.0e5, inertia: [0, 0, 2.1e7], fixed: [z, rx, ry]}
  sw1: {at: [-12, -8, 3.5], rigid_to: floor1}
  se1: {at: [12, -8, 3.5], rigid_to: floor1}
  ne1: {at: [12, 8, 3.5], rigid_to: floor1}
  nw1: {at: [-12, 8, 3.5], rigid_to: floor1}
  floor2: {<<: *floor, at: [0, 0, 7]}
  sw2: {at: [-12, -8, 7], rigid_to: floor2}
  se2: {at: [12, -8, 7], rigid_to: floor2}
  ne2: {at: [12, 8, 7], rigid_to: floor2}
  nw2: {at: [-12, 8, 7], rigid_to: floor2}
  floor3: {<<: *floor, at: [0, 0, 10.5]}
  sw3: {at: [-12, -8, 10.5], rigid_to: floor3}
  se3: {at: [12, -8, 10.5], rigid_to: floor3}
  ne3: {at: [12, 8, 10.5], rigid_to: floor3}
  nw3: {at: [-12, 8, 10.5], rigid_to: floor3}
  floor4: {<<: *floor, at: [0, 0, 14]}
  sw4: {at: [-12, -8, 14], rigid_to: floor4}
  se4: {at: [12, -8, 14], rigid_to: floor4}
  ne4: {at: [12, 8, 14], rigid_to: floor4}
  nw4: {at: [-12, 8, 14], rigid_to: floor4}
sections: # one for each corner, so that the record can tell which are softer
  sw: &wall {E: 3.0e10, G: 1.25e10, area: 0.6, shear_area: 0.25, Iy: 0.016, Iz: 0.020, J: 0.01, density: 0}
  se: *wall
  ne: *wall
  nw: *wall
beams:
  sw_wall1: {between: [sw0, sw1], section: sw, y_axis: [1, 0, 0]}
  se_wall1: {between: [se0, se1], section: se, y_axis: [1, 0, 0]}
  ne_wall1: {between: [ne0, ne1], section: ne, y_axis: [1, 0, 0]}
  nw_wall1: {between: [nw0, nw1], section: nw, y_axis: [1, 0, 0]}
  sw_wall2: {between: [sw1, sw2], section: sw, y_axis: [1, 0, 0]}
  se_wall2: {between: [se1, se2], section: se, y_axis: [1, 0, 0]}
  ne_wall2: {between: [ne1, ne2], section: ne, y_axis: [1, 0, 0]}
  nw_wall2: {between: [nw1, nw2], section: nw, y_axis: [1, 0, 0]}
  sw_wall3: {between: [sw2, sw3], section: sw, y_axis: [1, 0, 0]}
  se_wall3: {between: [se2, se3], section: se, y_axis: [1, 0, 0]}
  ne_wall3: {between: [ne2, ne3], section: ne, y_axis: [1, 0, 0]}
  nw_wall3: {between: [nw2, nw3], section: nw, y_axis: [1, 0, 0]}
  sw_wall4: {between: [sw3, sw4], section: sw, y_axis: [1, 0, 0]}
  se_wall4: {between: [se3, se4], section: se, y_axis: [1, 0, 0]}
  ne_wall4: {between: [ne3, ne4], section: ne, y_axis: [1, 0, 0]}
  nw_wall4: {between: [nw3, nw4], section: nw, y_axis: [1, 0, 0]}
damping_ratio: 0.03
uncertainty: {stiffness: 0.3}
channels:
  ground_x: {kind: ground_acceleration, direction: x}
  ground_y: {kind: ground_acceleration, direction: y}
  south2: {kind: acceleration, node: sw2, direction: x}
  north2: {kind: acceleration, node: nw2, direction: x}
  east2: {kind: acceleration, node: se2, direction: y}
  south4: {kind: acceleration, node: sw4, direction: x}
  north4: {kind: acceleration, node: nw4, direction: x}
  east4: {kind: acceleration, node: se4, direction: y}
virtual: # each storey's drift at two opposite corners
  sw1_x: {kind: displacement, between: [sw0, sw1], direction: x}
  sw1_y: {kind: displacement, between: [sw0, sw1], direction: y}
  ne1_x: {kind: displacement, between: [ne0, ne1], direction: x}
  ne1_y: {kind: displacement, between: [ne0, ne1], direction: y}
  sw2_x: {kind: displacement, between: [sw1, sw2], direction: x}
  sw2_y: {kind: displacement, between: [sw1, sw2], direction: y}
  ne2_x: {kind: displacement, between: [ne1, ne2], direction: x}
  ne2_y: {kind: displacement, between: [ne1, ne2], direction: y}
  sw3_x: {kind: displacement, between: [sw2, sw3], direction: x}
  sw3_y: {kind: displacement, between: [sw2, sw3], direction: y}
  ne3_x: {kind: displacement, between: [ne2, ne3], direction: x}
  ne3_y: {kind: displacement, between: [ne2, ne3], direction: y}
  sw4_x: {kind: displacement, between: [sw3, sw4], direction: x}
  sw4_y: {kind: displacement, between: [sw3, sw4], direction: y}
  ne4_x: {kind: displacement, between: [ne3, ne4], direction: x}
  ne4_y: {kind: displacement, between: [ne3, ne4], direction: y}
