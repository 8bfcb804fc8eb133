# @package _global_
# Every part of the law keeps a fixed prior.
train:
  shrink: false
