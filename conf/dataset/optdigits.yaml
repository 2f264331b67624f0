name: optdigits
split: auto # original, stratified, shuffled, or paper: the kind that the paper's tables used.
test_size: null # A share or a number of rows; by default the paper's.
seed: ${seed}
