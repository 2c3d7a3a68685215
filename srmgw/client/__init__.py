"""A client for any SRM v2.2 server, and the far ends of copies.

from srmgw import client

client.put("run42.root", "srm://se.example.org/data/run42.root")
"""

from srmgw.client.api import JsonApi
from srmgw.client.credentials import CredentialError, Credentials
from srmgw.client.errors import SrmError, check
from srmgw.client.manager import StorageManager
from srmgw.client.srm import SrmClient, get, put
from srmgw.protocol.srm import messages, types
from srmgw.remote.verified import Delivered

__all__ = [
    "CredentialError",
    "Credentials",
    "Delivered",
    "JsonApi",
    "SrmClient",
    "SrmError",
    "StorageManager",
    "check",
    "get",
    "messages",
    "put",
    "types",
]
