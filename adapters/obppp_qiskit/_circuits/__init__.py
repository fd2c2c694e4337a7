"""From a whole circuit, with its noise and its initial state, to the layered IR."""
