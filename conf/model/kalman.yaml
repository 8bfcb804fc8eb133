# A baseline: the Kalman smoother of the linear model as it is given.
name: kalman
_target_: piggo.kalman
