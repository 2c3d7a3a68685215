"""Short calls of the Storage Manager of a LocalSite, with items and results as they are in JSON."""

import json

from srmgw.protocol.http.manager import manager_operations
from tests.support.site import ticket


class Calls:
    def __init__(self, site, user):
        self.site = site
        self.principal = site.principal(user)

    def many(self, call, *items):
        operations = {one.pattern.rpartition("/")[2]: one for one in manager_operations(self.site.gateway.manager)}
        body = operations[call].body.model_validate_json(json.dumps({"items": items}))
        answer = operations[call].handler(self.principal, body=body)
        return answer.model_dump(mode="json", by_alias=True, exclude_unset=True)["results"]

    def ask(self, call, name=None, **item):
        return self.many(call, item if name is None else {"name": name, **item})[0]

    def status(self, call, name=None, **item):
        return self.ask(call, name, **item)["status"]

    def do(self, call, name=None, **item):
        result = self.ask(call, name, **item)
        assert result["status"] == "done", result
        return result

    def put(self, name, data=b"data", **item):
        self.site.gateway.puts.receive(ticket(self.do("putFile", name, size=len(data), **item)["turl"]), [data])

    def read(self, turl):
        return b"".join(self.site.gateway.downloads.open_turl(ticket(turl)).read())

    def get(self, name):
        return self.read(self.do("getFile", name, oneTime=True)["turl"])

    def metadata(self, name):
        return self.do("stat", name)["metadata"]

    def guid(self, name):
        return self.metadata(name)["catalog"]["GUID"][0]

    def names(self, name):
        return list(self.do("list", name)["entries"])

    def modify(self, name, *changes, conditions=()):
        """Each clause is a tuple: type, section, property and perhaps value. Gives the status."""

        def clauses(given):
            return [dict(zip(("type", "section", "property", "value"), one, strict=False)) for one in given]

        return self.status("modify", name, changes=clauses(changes), conditions=clauses(conditions))
