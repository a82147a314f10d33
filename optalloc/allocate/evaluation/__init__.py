"""The figures of a chosen design, worked out afresh from the schemes."""
