"""A seeded origin, clients and faults, and a checker of every response.
See docs/internals/testing.md."""
