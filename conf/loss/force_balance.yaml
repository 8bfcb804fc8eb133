# The squared force-balance residual.
_target_: piggo.learning.losses.force_balance
