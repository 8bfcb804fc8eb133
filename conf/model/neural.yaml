# @package _global_
# A neural law, trained through the filter, in the full filter.
defaults:
  - override /law: neural
  - override /filter: piggo
model:
  name: neural
