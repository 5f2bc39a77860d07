"""The parts of tests/soak. docs/internals/testing.md gives its method."""
