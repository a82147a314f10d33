"""What a result says beyond its design: why none exists, what a limit is worth, and what was overlooked."""
