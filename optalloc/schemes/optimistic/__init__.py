"""Cheap optimistic models, whose figures no design of some set can beat. They let a proof skip most designs."""
