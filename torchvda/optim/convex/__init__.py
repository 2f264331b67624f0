"""The convex fit on a given set of features."""
