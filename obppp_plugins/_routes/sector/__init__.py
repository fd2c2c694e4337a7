"""State vectors that keep to one number of particles, for circuits that conserve it."""
