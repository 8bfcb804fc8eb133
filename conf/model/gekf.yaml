# @package _global_
# The paper's network in the paper's filter.
defaults:
  - override /law: paper
  - override /filter: paper
model:
  name: gekf
