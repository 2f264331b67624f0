name: 10clouds
n_train: 1000
n_test: 1000
features: 50
classes: 10 # Also the number of causal features.
d: 3.0 # The separation of the classes.
sigma: 1.0 # The spread within a class; the noise has 1 / sigma.
split: auto # Or paper, which is the same: test rows are drawn afresh.
seed: ${seed}
