"""Fault trees in the Open-PSA Model Exchange Format, read as a structure of named groups and a subsystem per event."""
