"""SRM v2.2: its messages, their SOAP encoding, and the door that serves them."""
