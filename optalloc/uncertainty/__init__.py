"""Expectations over uncertain failure rates, for any scheme. `allocate.risk` builds intervals and confidence on it."""
