"""The Storage Manager of the ARC storage design: twelve bulk calls on logical names, on every mount."""

from srmgw.core.access import Access
from srmgw.core.directories import Directories
from srmgw.core.downloads import Downloads
from srmgw.core.events import Events
from srmgw.core.manager.descriptions import Descriptions
from srmgw.core.manager.files import Files
from srmgw.core.manager.globbing import Globbing
from srmgw.core.manager.hierarchy import Hierarchy
from srmgw.core.manager.modifications import Modifications
from srmgw.core.manager.names import Names
from srmgw.core.manager.replicas import Replicas
from srmgw.core.namespace import Namespace
from srmgw.core.permissions import Permissions
from srmgw.core.pins import Pins
from srmgw.core.puts import Puts
from srmgw.core.removals import Removals
from srmgw.core.requests import Requests
from srmgw.core.settings import Site
from srmgw.core.store import Store
from srmgw.core.turls import Turls


class Manager:
    """Each call takes a principal and items (see items.py), and gives a result for each item, in order."""

    def __init__(
        self,
        store: Store,
        site: Site,
        events: Events,
        access: Access,
        directories: Directories,
        namespace: Namespace,
        removals: Removals,
        permissions: Permissions,
        requests: Requests,
        turls: Turls,
        puts: Puts,
        pins: Pins,
        downloads: Downloads,
    ) -> None:
        names = Names(site, access)
        descriptions = Descriptions(site, access, names, directories)
        modifications = Modifications(access, names, permissions, events)
        files = Files(access, names, permissions, requests, turls, puts, pins, downloads)
        hierarchy = Hierarchy(access, names, namespace, removals, modifications)
        self.put_file, self.get_file, self.copy = files.put_file, files.get_file, files.copy
        self.stat, self.list = descriptions.stat, descriptions.list
        self.modify, self.close_collection = modifications.modify, modifications.close_collection
        self.make_collection, self.unmake_collection = hierarchy.make_collection, hierarchy.unmake_collection
        self.del_file, self.move = hierarchy.del_file, hierarchy.move
        self.glob = Globbing(site, access, names, directories).glob
        self.replicas = Replicas(store, access.mounts)
