"""The disk cache that the tape backends share."""
