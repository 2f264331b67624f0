defaults:
  - _self_
  - override hydra/job_logging: none

input: ??? # The folder of a sweep.
output: null # Where to write; by default that folder.

hydra:
  output_subdir: null
  run:
    dir: .
  help:
    template: |
      Gather a sweep into a table and a plot, and merge cross validations that were split.

        torchvda-gather input=multirun/DATE/TIME [output=FOLDER]
