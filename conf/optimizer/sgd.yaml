# Stochastic gradient descent.
_target_: torch.optim.SGD
lr: ${train.learning_rate}
momentum: 0.9
