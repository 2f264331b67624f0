"""Fitting under Lightning: the module, its checkpoints and the hardware."""
