# A reduced-rank extended Kalman filter, for large structures.
defaults:
  - piggo
  - _self_
name: reduced
method: reduced
