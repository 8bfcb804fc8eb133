"""What the torch definition and the kernels must agree on."""

LAW_INPUTS = ("extension", "rate", "turn")
POWERS = 4  # a piecewise law's pieces are cubics at most
LEAK = 0.01  # of the paper's LeakyReLU
TURN_GUARD = 1e-30  # of a member's length: keeps the plane of a 3-D turn differentiable at rest
FIXED_STEP_SOLVERS = ("verlet", "euler", "midpoint", "heun3", "rk4")
SOLVERS = (*FIXED_STEP_SOLVERS, "dopri5", "dopri8", "bosh3", "adaptive_heun")
