# @package _global_
# One free node in eight has a sensor.
sparsity: 87.5
