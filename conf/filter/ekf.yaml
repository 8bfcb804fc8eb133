# The extended Kalman filter, with a dense covariance.
defaults:
  - piggo
  - _self_
name: ekf
method: ekf
