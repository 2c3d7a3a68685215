"""The HTTPS door: an HTTP/1.1 server, and the routes that translate requests onto the core."""
