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
  f5:
    at:
    - 15.0
    mass: 100000.0
  f6:
    at:
    - 18.0
    mass: 100000.0
edges:
- between:
  - f0
  - f1
  stiffness: 97046367.2034697
- between:
  - f1
  - f2
  stiffness: 89282657.82719213
- between:
  - f2
  - f3
  stiffness: 81518948.45091455
- between:
  - f3
  - f4
  stiffness: 73755239.07463697
- between:
  - f4
  - f5
  stiffness: 65991529.698359385
- between:
  - f5
  - f6
  stiffness: 58227820.32208181
rayleigh:
  mass: 0.39999999999999997
  stiffness: 0.0012000000000000001
uncertainty:
  stiffness: 0.25
channels:
  f2:
    kind: acceleration
    node: f2
    direction: x
  f6:
    kind: acceleration
    node: f6
    direction: x
  input:
    kind: ground_acceleration
    direction: x
