"""The doors: each subpackage turns one wire protocol into calls on the core."""
