"""A discrete-event simulation of one design, which shares no formula or chain with the evaluators."""

from optalloc.simulation.outcome import Estimate, Simulation
from optalloc.simulation.study import simulate

__all__ = ["Estimate", "Simulation", "simulate"]
