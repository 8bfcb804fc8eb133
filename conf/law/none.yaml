# @package _global_
law:
  name: none
