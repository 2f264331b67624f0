# @package _global_
# The paper's kernel runs. Its authors scaled the kernel's value by the median distance and left
# the bandwidth at 1.
defaults:
  - paper
  - override /model: kernel
  - _self_

model:
  bandwidth: 1.0
