# 16 nodes for 4 s, an 8 m bridge for 2 s, or 6 storeys. Training uses this size.
name: small
sobol: {extent: 16, duration: 4.0}  # nodes, s
bridge: {extent: 8, duration: 2.0}  # m, s
building: {extent: 6, duration: 20.0}  # storeys, s
