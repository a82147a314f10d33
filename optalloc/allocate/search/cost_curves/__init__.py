"""The search where a part's MTBF is a continuous decision: the reliability-redundancy allocation problem."""
