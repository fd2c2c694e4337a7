"""The matrix-product route: a state, or with noise an observable, held as a tensor train."""
