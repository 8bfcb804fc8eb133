# Constant, and then falling linearly to zero.
_target_: piggo.learning.schedules.cooling
share: ${train.cooling}
