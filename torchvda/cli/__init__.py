"""The commands: Hydra's config in, an exit code out. Only this package knows Hydra."""
