"""Refinement, error estimates and convergence reports."""
