# As slurm, with one GPU for each device.
defaults:
  - slurm
  - _self_

gpus_per_node: ${trainer.devices}
