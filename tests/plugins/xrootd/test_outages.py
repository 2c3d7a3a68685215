from tests.support.outages import OutageTests


class TestOutages(OutageTests):
    backend_type = "xrootd"
