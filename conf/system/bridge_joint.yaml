# The physical joint: a restoring moment once the clearance has closed.
defaults:
  - bridge
  - _self_
name: bridge_joint
clearance_force: 0.0
clearance_moment: 100.0
