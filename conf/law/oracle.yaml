# @package _global_
# The true mean law of a simulated system, as a bound on what can be learned.
law:
  name: oracle
