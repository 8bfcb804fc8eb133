# @package _global_
# The paper's network, trained open loop, in the full filter.
defaults:
  - override /law: paper
