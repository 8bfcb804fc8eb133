# @package _global_
# The stated springs and dashpots alone.
law:
  name: none
