# AdamW.
_target_: torch.optim.AdamW
lr: ${train.learning_rate}
weight_decay: ${train.weight_decay}
