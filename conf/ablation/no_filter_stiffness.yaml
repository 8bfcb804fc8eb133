# @package _global_
# The filter keeps the nominal stiffnesses.
filter:
  estimate_stiffness: false
