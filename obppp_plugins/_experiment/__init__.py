"""Rehearsing an experiment on a device: mitigation, shots, and the sources of the error."""
