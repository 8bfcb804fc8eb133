# The filter's negative log-likelihood. With it, any law is trained through the filter.
_target_: piggo.learning.losses.innovations
