name: small
sobol: {extent: 16, duration: 4.0}  # nodes, s
bridge: {extent: 8, duration: 2.0}  # m, s
building: {extent: 6, duration: 20.0}  # storeys, s
