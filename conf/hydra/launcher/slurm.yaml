# One SLURM array task for each job of a sweep. Needs the slurm extra.
defaults:
  - submitit_slurm
  - _self_

name: torchvda
timeout_min: 240
cpus_per_task: 4
mem_gb: 16
nodes: ${trainer.num_nodes}
tasks_per_node: ${trainer.devices} # Lightning needs one task for each device.
max_num_timeout: 10 # A job that runs out of time is requeued, and resumes.
