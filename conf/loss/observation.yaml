# The squared error at the sensors.
_target_: piggo.losses.observation
