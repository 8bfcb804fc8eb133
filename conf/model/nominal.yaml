# @package _global_
# The paper's filter with no learned term.
defaults:
  - override /law: none
  - override /filter: paper
model:
  name: nominal
