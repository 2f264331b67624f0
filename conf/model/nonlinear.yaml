# @package _global_
# A kernel model in which k counts features.
model:
  name: nonlinear
  feature_scale: null # linear, log, or auto; by default auto for dataset=file, else linear.
  keep: [] # These three are those of model=linear.
  groups: null
  k_per_group: null
  max_centers: null # The most training rows that the model holds; by default 2,000 to 6,000.

selection:
  repeats: 1 # Each fold takes seconds.
