# @package _global_
# The full filter, told the true mean law. Simulated systems only.
defaults:
  - override /law: oracle
  - override /filter: piggo
model:
  name: oracle
