# No sensor noise.
name: none
ratio: 0.0
