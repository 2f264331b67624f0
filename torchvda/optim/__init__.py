"""The solver. Everything in this package is internal.

Shapes are written with these letters:

=====  ==========================================================================
n, p   Rows and features of X.
c, q   Classes, and coordinates of their vertices: c - 1, or c with per-class sets.
G      Problems that are solved together, such as folds. They share X.
S      Sizes, or values of k, that are solved together.
P      Coefficient matrices in a batch: G * S, or those of them that are left.
J      Supports of one model: 1, or c with per-class sets.
r      Coordinates that share a support: q / J.
m      Columns that a step works on, the intercept's included.
=====  ==========================================================================
"""
