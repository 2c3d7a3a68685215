"""What admins see and do: statistics, oversight of requests and mounts, sign-in, and explanations."""
