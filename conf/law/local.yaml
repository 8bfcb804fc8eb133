# @package _global_
law:
  name: local
