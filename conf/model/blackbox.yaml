# @package _global_
# A graph neural ODE with no physics term.
defaults:
  - override /law: blackbox
  - override /filter: open_loop
model:
  name: blackbox
