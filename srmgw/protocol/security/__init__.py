"""Who is at the other end: certificates, GSI, VOMS and tokens."""
