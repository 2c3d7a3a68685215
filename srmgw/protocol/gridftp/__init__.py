"""GridFTP: the door, and the wire formats and data channels that the outgoing side shares."""
