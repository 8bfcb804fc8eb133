# @package _global_
law:
  name: oracle
