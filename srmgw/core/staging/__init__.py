"""The hierarchical resource manager: what goes to tape, comes back, and leaves the cache, and when."""
