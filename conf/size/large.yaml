name: large
sobol: {extent: 64, duration: 8.0}  # nodes, s
bridge: {extent: 24, duration: 4.0}  # m, s
