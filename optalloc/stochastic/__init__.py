"""The numerical methods behind the schemes: Markov chains, renewal processes and integrals over time."""
