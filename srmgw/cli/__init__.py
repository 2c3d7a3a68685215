"""The `srmgw` command."""
