name: large
sobol: {extent: 64, duration: 8.0}  # nodes, s
bridge: {extent: 24, duration: 4.0}  # m, s
building: {extent: 12, duration: 20.0}  # storeys, s
