"""Samples of a circuit's classical bits. `sampler.py` chooses how they are drawn."""
