# Lightning's EarlyStopping.
early_stopping:
  _target_: pytorch_lightning.callbacks.EarlyStopping
  monitor: val/loss
  patience: 20
  check_finite: false  # a rollout may diverge beyond the horizon that training has reached
