# Drawn from the seed.
_target_: piggo.systems.placement.random
