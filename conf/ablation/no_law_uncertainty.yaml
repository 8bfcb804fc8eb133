# @package _global_
# The filter takes the law as exact.
filter:
  law_modes: 0
