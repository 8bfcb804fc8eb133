# The unscented Kalman filter.
defaults:
  - piggo
  - _self_
name: ukf
method: ukf
