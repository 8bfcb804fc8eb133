name: rounds
_target_: learning.TwoRounds
width: 16
