"""The route that stores every amplitude, or every Pauli coefficient, of a light cone."""
