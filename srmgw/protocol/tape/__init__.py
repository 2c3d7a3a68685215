"""The WLCG Tape REST API, and the LBNL HRM interface as JSON."""
