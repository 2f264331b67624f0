"""Regenerates the tables and figures of the paper."""
