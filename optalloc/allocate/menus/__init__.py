"""Each subsystem's menu of candidate designs, and bounds on the designs not yet listed."""
