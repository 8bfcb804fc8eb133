name: graph
_target_: learning.GraphLaw
width: 8
