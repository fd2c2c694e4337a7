"""The route that records a sum once and replays it at many points."""
