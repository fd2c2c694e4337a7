"""A request, its batching, and the choice of a route."""
