"""The search for the features."""
