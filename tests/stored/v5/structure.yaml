nodes:
  f0:
    at:
    - 0.0
    fixed: true
  f1:
    at:
    - 3.0
    mass: 100000.0
  f2:
    at:
    - 6.0
    mass: 100000.0
  f3:
    at:
    - 9.0
    mass: 100000.0
  f4:
    at:
    - 12.0
    mass: 100000.0
edges:
- between:
  - f0
  - f1
  stiffness: 162163826.6812404
- between:
  - f1
  - f2
  stiffness: 140541983.1237417
- between:
  - f2
  - f3
  stiffness: 118920139.56624298
- between:
  - f3
  - f4
  stiffness: 97298296.00874424
rayleigh:
  mass: 0.6
  stiffness: 0.0008
uncertainty:
  stiffness: 0.25
channels:
  f1:
    kind: acceleration
    node: f1
    direction: x
  f4:
    kind: acceleration
    node: f4
    direction: x
  input:
    kind: force
    node: f3
    direction: x
