# @package _global_
# Every sensor has an offset, and the record's mean is subtracted instead.
faults:
  offset: 0.5
filter:
  estimate_offsets: false
