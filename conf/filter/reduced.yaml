defaults:
  - piggo
  - _self_
name: reduced
method: reduced
