name: clouds
n_train: 250
n_test: 1000
sigma: 0.25 # The standard deviation of each cloud.
split: auto # Or paper, which is the same: test rows are drawn afresh.
seed: ${seed}
