name: circles
n_train: 250
n_test: 1000
classes: 3
accuracy: 0.8 # The share of rows that have their ring's class.
split: auto # Or paper, which is the same: test rows are drawn afresh.
seed: ${seed}
