"""The dashboard: static pages, and the routes that only they need."""
