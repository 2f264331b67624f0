# Apple's GPU, which has no float64.
defaults:
  - cpu
  - _self_

accelerator: mps
