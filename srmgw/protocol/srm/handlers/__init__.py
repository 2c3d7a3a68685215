"""Each SRM operation, translated into calls of the core."""
