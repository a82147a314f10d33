"""Models and checks that several schemes use."""
