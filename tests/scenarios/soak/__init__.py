"""The parts of tests/soak. docs/operating.md gives its method."""
