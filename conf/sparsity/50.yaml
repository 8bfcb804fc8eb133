# @package _global_
# One free node in two has a sensor.
sparsity: 50
