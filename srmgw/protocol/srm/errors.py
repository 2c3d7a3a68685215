"""What can be wrong with a SOAP message."""

from srmgw.protocol.srm.operations import Operation


class SoapFault(Exception):
    """A message that cannot be understood at all, or the fault that a server answered with."""

    def __init__(self, reason: str, code: str = "Client") -> None:
        super().__init__(reason)
        self.reason = reason
        self.code = code


class InvalidField(Exception):
    """A known operation with a missing or impossible value. A server answers SRM_INVALID_REQUEST, not a fault."""

    def __init__(self, operation: Operation, field: str, problem: str) -> None:
        super().__init__(f"{field} {problem}")
        self.operation = operation
        self.field = field
