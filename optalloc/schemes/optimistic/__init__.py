"""Cheap optimistic models, whose figures no design of some family can beat. They let a proof skip most designs."""
