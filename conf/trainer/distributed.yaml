# One fit with its rows sharded across processes: NCCL on GPUs, gloo on CPUs.
defaults:
  - cpu
  - _self_

accelerator: auto # cuda if there is a GPU, else cpu.
devices: 2 # Processes on each node.
timeout_seconds: 600 # How long a process waits for one that has stopped answering.
start_method: spawn # fork starts sooner, but only on CPUs and not on Windows or macOS.
