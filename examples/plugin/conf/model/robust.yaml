# @package _global_
# The paper's network and filter, trained with the new loss.
defaults:
  - override /law: paper
  - override /filter: paper
  - override /loss: huber
model:
  name: robust
