# @package _global_
# A model that is rough, or wrong in form, with model averaging and without.
defaults:
  - override /launcher: joblib
name: spoiled
train:
  guard: ${filter.guard}
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      filter.guard: true,false
      spoil: none,stiffness,mass,damping,resonators,gain,all
      size: small
      seed: range(3)
