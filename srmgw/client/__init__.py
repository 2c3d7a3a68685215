"""A client for any SRM v2.2 server, and the far ends of copies."""
