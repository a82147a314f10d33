"""Warnings of inputs that have no effect, or that are unlikely to mean what they say."""

from optalloc.model.problem import Problem
from optalloc.schemes import scheme_named


def input_warnings(problem: Problem) -> list[str]:
    """Those from reading the problem, and those that need its schemes. Its subsystems must have been checked."""
    found = list(problem.warnings)
    for block in problem.blocks:
        for name in block.schemes:
            found += scheme_named(name).warnings(block)
    return list(dict.fromkeys(found))
