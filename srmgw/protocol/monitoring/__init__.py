"""Health, metrics, reports and the admin API, on the HTTPS door."""
