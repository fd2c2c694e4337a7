"""The ways to compute a value, behind the interface in `route`."""
