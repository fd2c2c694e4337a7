"""Matrices and state vectors as Pauli rotations, exact to rounding.

The first qubit is the most significant.
"""
