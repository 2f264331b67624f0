# The jobs of a sweep side by side on this machine. Needs the joblib extra.
defaults:
  - joblib
  - _self_

n_jobs: -1 # One for each core.
batch_size: 1
