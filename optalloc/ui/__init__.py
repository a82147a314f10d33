"""A local page in the browser: a thin client of the library, with no model of its own."""
