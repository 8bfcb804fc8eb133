# @package _global_
# The filter's negative log-likelihood. With it, any law is trained through the filter.
loss:
  _target_: piggo.losses.innovations
train:
  method: filter
