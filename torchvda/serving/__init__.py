"""The model file, and the model that is loaded from it."""
