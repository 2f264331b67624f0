name: leukemia
split: auto # original, stratified, shuffled, or paper: the kind that the paper's tables used.
test_size: null # A share or a number of rows; by default the paper's.
seed: ${seed}
folder: null # By default the one that TORCHVDA_DATA names.
download: true
