# @package _global_
# Every sensor has an offset, which the filter estimates.
faults:
  offset: 0.5
