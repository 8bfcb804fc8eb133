# @package _global_
# A hyperparameter search. It minimises the negative log-likelihood of a record not trained on, so it needs no truth.
# Needs the Optuna sweeper: pip install ".[search]"
defaults:
  - override /model: gekf
  - override /size: small
  - override /launcher: joblib
  - override /hydra/sweeper: optuna
name: search
save:
  estimates: false
  figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 12
    n_jobs: 2
    sampler:
      seed: 0
    params:
      train.learning_rate: tag(log, interval(0.005, 0.04))
      train.weight_decay: tag(log, interval(0.3, 3.0))
      train.rate_gain: tag(log, interval(0.01, 0.3))
      train.direction_gain: tag(log, interval(1.0, 5.0))
      train.held_out: choice(0.0, 0.2)
      law.width: choice(8, 16, 32)
