"""What is done with a filter: calibrate, run, stream, smooth, validate and diagnose."""
