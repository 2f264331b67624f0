accelerator: cpu
devices: 1
num_nodes: 1
dtype: float32 # Or float64.
threads: null # By default torch's choice, divided among the jobs or processes on a machine.
checkpoint_seconds: 60 # Time between checkpoints of a fit; 0 saves after every step.
