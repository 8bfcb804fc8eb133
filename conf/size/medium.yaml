# 32 nodes for 8 s, a 16 m bridge for 4 s, or 8 storeys.
name: medium
sobol: {extent: 32, duration: 8.0}  # nodes, s
bridge: {extent: 16, duration: 4.0}  # m, s
building: {extent: 8, duration: 20.0}  # storeys, s
