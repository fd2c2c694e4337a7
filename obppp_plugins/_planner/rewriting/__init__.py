"""Exact rewritings that come before any route: SWAPs rename qubits, and gates on known bits are evaluated."""
