"""Choosing between routes. Nothing here knows one by name."""
