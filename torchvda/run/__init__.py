"""One run, from a typed config to its folder. Nothing here knows Hydra.

``job.run`` shows the three stages: ``choose`` settles k and the other settings, ``fit`` makes and
scores the final model, and ``write`` fills the folder.
"""
