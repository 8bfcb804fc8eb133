defaults:
  - paper
  - _self_
name: open_loop
method: open_loop
