# The squared error at the sensors.
_target_: piggo.learning.losses.observation
