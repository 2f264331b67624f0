defaults:
  - _self_
  - override hydra/job_logging: none

model: ??? # A model.safetensors file.
input: ???
output: predictions.csv
id: null # The column to copy to the output; by default the one used in training.
readout: null # softmax or vertex; by default the model's.

# How to read the input; null means to work it out, from the file and then from training.
format: null
encoding: null
delimiter: null
decimal: null
thousands: null
header: null
skip_rows: null
sheet: null
layer: null
missing_values: []
features_in_rows: null
ignore: [] # With features in rows: columns that are not samples.

hydra:
  output_subdir: null
  run:
    dir: .
  help:
    template: |
      Apply a saved model to a file.

        torchvda-predict model=RUN/model.safetensors input=new.csv output=predictions.csv

      $CONFIG
