# @package _global_
# The local law, trained on innovations, in the full filter.
defaults:
  - override /law: local
  - override /filter: piggo
model:
  name: piggo
