"""What the commands do. Only this package knows Hydra."""
