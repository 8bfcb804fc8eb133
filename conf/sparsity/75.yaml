# @package _global_
# One free node in four has a sensor.
sparsity: 75
