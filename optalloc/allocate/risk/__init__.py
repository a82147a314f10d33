"""What uncertain failure rates mean for a design: intervals, the chance of meeting a floor, and a confident design."""
