"""The testbed: what runs in its containers, and the report of a measurement."""
