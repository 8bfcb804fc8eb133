# @package _global_
# The unscented filter against the extended one, on the non-smooth laws.
defaults:
  - override /launcher: joblib
name: unscented
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      filter: ekf,ukf
      system: bridge,bridge_joint
      seed: range(3)
