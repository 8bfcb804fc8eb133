# Damping that grows as the square of a member's stretch: a product of extension and rate, which splines cannot hold.
defaults:
  - sobol
  - _self_
name: sobol_coupled
cubic: 0.0
stretch_damping: 1000.0  # N s/m^3
