nodes:
  n0:
    at:
    - 0.0
    - 0.0
    fixed: true
  n1:
    at:
    - 3.70750438561807
    - 0.0
  n2:
    at:
    - 7.41500877123614
    - 0.0
  n3:
    at:
    - 11.12251315685421
    - 0.0
  n4:
    at:
    - 14.83001754247228
    - 0.0
  n5:
    at:
    - 18.53752192809035
    - 0.0
  n6:
    at:
    - 22.24502631370842
    - 0.0
  n7:
    at:
    - 25.95253069932649
    - 0.0
  n8:
    at:
    - 29.66003508494456
    - 0.0
  n9:
    at:
    - 33.367539470562626
    - 0.0
  n10:
    at:
    - 37.0750438561807
    - 0.0
    fixed: false
sections:
  bar:
    E: 210000000000.0
    G: 81000000000.0
    density: 7850.0
    area: 0.07414158662471912
    Iz: 0.012908050231363618
    Iy: 0.012908050231363618
    J: 0.025816100462727237
beams:
  b0:
    between:
    - n0
    - n1
    section: bar
  b1:
    between:
    - n1
    - n2
    section: bar
  b2:
    between:
    - n2
    - n3
    section: bar
  b3:
    between:
    - n3
    - n4
    section: bar
  b4:
    between:
    - n4
    - n5
    section: bar
  b5:
    between:
    - n5
    - n6
    section: bar
  b6:
    between:
    - n6
    - n7
    section: bar
  b7:
    between:
    - n7
    - n8
    section: bar
  b8:
    between:
    - n8
    - n9
    section: bar
  b9:
    between:
    - n9
    - n10
    section: bar
damping_ratio: 0.02
uncertainty:
  stiffness: 0.2
channels:
  n4:
    kind: acceleration
    node: n4
    direction: y
  n7:
    kind: acceleration
    node: n7
    direction: y
  n10:
    kind: acceleration
    node: n10
    direction: y
  b3:
    kind: strain
    beam: b3
    at: 0.5
    y: 0.6
virtual:
  b0:
    kind: strain
    beam: b0
    at: 0.5
    y: 0.6
  b5:
    kind: strain
    beam: b5
    at: 0.5
    y: 0.6
loads:
  wind:
    kind: ambient
