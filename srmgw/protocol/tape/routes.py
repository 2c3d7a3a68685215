"""Everything about tape on the HTTPS door."""

from srmgw.core.gateway import Gateway
from srmgw.protocol.http.api import Operation
from srmgw.protocol.tape.events import EventStreams
from srmgw.protocol.tape.hrm import Hrm
from srmgw.protocol.tape.rest import TapeRest


def tape_operations(gateway: Gateway, sitename: str, door_url: str) -> list[Operation]:
    rest, hrm = TapeRest(gateway, sitename, door_url), Hrm(gateway)
    return [*rest.operations(), *hrm.operations(), EventStreams(gateway).operation()]
