# It follows val/loss, or train/loss where there is no validation.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5
patience: 10
