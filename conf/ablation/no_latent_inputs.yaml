# @package _global_
# The measured force is taken as it is.
filter:
  latent_inputs: false
