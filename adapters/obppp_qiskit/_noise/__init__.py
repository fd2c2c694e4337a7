"""Errors from Aer's models, backends and learned maps, and what twirling makes of them."""
