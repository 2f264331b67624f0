"""The suites. Each takes a ``Bench`` and adds its measurements to the results."""
