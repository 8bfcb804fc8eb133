# Constant, and then falling linearly to zero.
_target_: piggo.cooling
share: ${train.cooling}
