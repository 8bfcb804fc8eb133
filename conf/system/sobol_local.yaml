# One edge in six is nonlinear, and six times as strongly: the mean law is that of `sobol`.
defaults:
  - sobol
  - _self_
name: sobol_local
cubic: 6000.0
nonlinear_share: 0.16667
