"""The whole contract as one test class."""

from srmgw import contract
from srmgw.testing import capabilities
from srmgw.testing.catalog import CatalogTests
from srmgw.testing.concurrency import ConcurrencyTests
from srmgw.testing.data import ReadingTests, UploadTests
from srmgw.testing.harness import backend_class
from srmgw.testing.namespace import NamespaceTests
from srmgw.testing.staging import StagingTests

CAPABILITY_TESTS: dict[type, type] = {
    contract.Bulk: capabilities.BulkTests,
    contract.Catalog: CatalogTests,
    contract.DirectTransfer: capabilities.DirectTransferTests,
    contract.Linking: capabilities.LinkingTests,
    contract.Maintenance: capabilities.MaintenanceTests,
    contract.NativeAcl: capabilities.NativeAclTests,
    contract.NativeChecksum: capabilities.NativeChecksumTests,
    contract.NativeCopy: capabilities.NativeCopyTests,
    contract.Reporting: capabilities.ReportingTests,
    contract.Staging: StagingTests,
    contract.UploadListing: capabilities.UploadListingTests,
    contract.Usage: capabilities.UsageTests,
}


class BackendSuite(NamespaceTests, ReadingTests, UploadTests, ConcurrencyTests):
    """Set `backend_type`, and define the fixture `options`: those of a mount on empty storage, new for each test.

    The tests of each capability that the backend declares are added by themselves.
    """

    def __init_subclass__(cls) -> None:
        if "backend_type" not in vars(cls):
            return
        backend = backend_class(cls.backend_type)
        for capability, tests in CAPABILITY_TESTS.items():
            if issubclass(backend, capability):
                for name, member in vars(tests).items():
                    if not hasattr(cls, name):
                        setattr(cls, name, member)
