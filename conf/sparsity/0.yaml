# @package _global_
# Every free node has a sensor.
sparsity: 0
