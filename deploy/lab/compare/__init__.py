"""`deploy/testbed compare`: Spirula beside the tuned Squid on slow, busy and lossy links."""
