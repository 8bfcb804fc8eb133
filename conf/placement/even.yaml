# Evenly by index, as in the paper.
_target_: piggo.systems.placement.even
