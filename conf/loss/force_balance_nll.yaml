# The force-balance residual's negative log-likelihood.
_target_: piggo.losses.force_balance_nll
