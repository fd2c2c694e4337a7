"""The route that stores only the live Pauli terms."""
