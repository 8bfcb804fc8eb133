# The squared force-balance residual.
_target_: piggo.losses.force_balance
