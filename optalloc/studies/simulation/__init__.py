"""A discrete-event simulation of one design, which shares no formula or chain with the evaluators."""

from optalloc.studies.simulation.outcome import Estimate, Simulation
from optalloc.studies.simulation.study import simulate

__all__ = ["Estimate", "Simulation", "simulate"]
