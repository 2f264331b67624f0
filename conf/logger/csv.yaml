# logs/version_N/metrics.csv and hparams.yaml
_target_: lightning.pytorch.loggers.CSVLogger
save_dir: null # By default the run's folder.
name: logs
