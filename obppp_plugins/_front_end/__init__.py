"""What every front end shares, whatever its framework: its settings, and the merging of results."""
