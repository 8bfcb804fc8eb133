_target_: learning.huber
delta: 2.0
