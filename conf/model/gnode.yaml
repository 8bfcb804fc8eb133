# @package _global_
# The paper's network, open loop.
defaults:
  - override /law: paper
  - override /filter: open_loop
model:
  name: gnode
