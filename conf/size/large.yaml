# 64 nodes for 8 s, a 24 m bridge for 4 s, or 12 storeys.
name: large
sobol: {extent: 64, duration: 8.0}  # nodes, s
bridge: {extent: 24, duration: 4.0}  # m, s
building: {extent: 12, duration: 20.0}  # storeys, s
