# @package _global_
# PiGGO's own law: splines of extension, rate and turn, with hysteresis where the records show it.
law:
  name: local
train:
  method: innovations
