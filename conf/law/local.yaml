# @package _global_
law:
  name: local
train:
  method: innovations
