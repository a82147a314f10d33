"""The pricing problem of column generation: the best designs of one module at given multipliers."""
