"""What one instruction becomes: rotations on its own qubits, with their angles."""
