name: waveform
n_train: 375
n_test: 1000
split: auto # Or paper, which is the same: test rows are drawn afresh.
seed: ${seed}
