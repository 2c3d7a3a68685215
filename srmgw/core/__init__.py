"""Every rule of the gateway, once, as plain synchronous Python."""
