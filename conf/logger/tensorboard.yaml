# Event files in logs/version_N. Needs the tensorboard extra.
_target_: lightning.pytorch.loggers.TensorBoardLogger
save_dir: null # By default the run's folder.
name: logs
