# No filter: the model runs from the measured inputs alone.
defaults:
  - paper
  - _self_
name: open_loop
method: open_loop
