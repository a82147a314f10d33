"""Questions that take many solves, and the simulator."""
