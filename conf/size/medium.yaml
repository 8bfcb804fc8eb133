name: medium
sobol: {extent: 32, duration: 8.0}  # nodes, s
bridge: {extent: 16, duration: 4.0}  # m, s
building: {extent: 8, duration: 20.0}  # storeys, s
