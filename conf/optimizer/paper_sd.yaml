# The paper's Algorithm 1 with the steepest-descent map.
defaults:
  - paper_svd
  - _self_

name: paper_sd
update: sd
