"""The door for SRM's https TURLs. The URL is the whole proof: no certificate or token is asked for."""

from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.gateway import Gateway
from srmgw.core.turls import TURL_PREFIX
from srmgw.protocol.http import files
from srmgw.protocol.http.errors import HttpError
from srmgw.protocol.http.messages import Request, Response
from srmgw.protocol.http.router import Router

TURL_PATTERN = TURL_PREFIX + "{ticket*}"


class TurlDoor:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def add_routes(self, router: Router) -> None:
        router.add("GET", TURL_PATTERN, self._get)
        router.add("HEAD", TURL_PATTERN, self._head)
        router.add("PUT", TURL_PATTERN, self._put)

    def _get(self, request: Request) -> Response:
        download = self._gateway.downloads.open_turl(request.params["ticket"])
        return files.serve(request, download)

    def _head(self, request: Request) -> Response:
        """On a put's TURL it tells what has arrived, which clients check before they finish the put."""
        received = attempt(self._gateway.puts.received, request.params["ticket"])
        if isinstance(received, Refusal):
            if received.reason is not Reason.DENIED:
                raise received
            return self._get(request)
        if received is None:
            raise HttpError(404, "nothing has been uploaded to this TURL")
        headers = {"Content-Type": files.OCTETS, **files.digest_header(request, received.checksums)}
        return Response(200, headers, (), received.size)

    def _put(self, request: Request) -> Response:
        checksums = files.check_upload(request)
        received = self._gateway.puts.receive(request.params["ticket"], request.body, request.length, checksums)
        return Response(201, files.digest_header(request, received.checksums))
