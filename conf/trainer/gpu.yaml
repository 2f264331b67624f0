# One NVIDIA or AMD GPU.
defaults:
  - cpu
  - _self_

accelerator: cuda
