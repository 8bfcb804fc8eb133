defaults:
  - piggo
  - _self_
name: ekf
method: ekf
