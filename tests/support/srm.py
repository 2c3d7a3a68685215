"""Short ways to call SRM from tests. Paths stand for SURLs, and every answer is checked against the specification."""

from urllib.parse import quote

import pytest

from srmgw.core.errors import Refusal
from srmgw.protocol.srm import codec, permitted
from srmgw.protocol.srm import messages as m
from srmgw.protocol.srm import types as t
from srmgw.protocol.srm.operations import operation_of


def surl(path):
    return f"srm://localhost{quote(path)}" if path and path.startswith("/") else path


def code(holder):
    """The status of a response or of one of its items, without SRM_."""
    return (getattr(holder, "return_status", None) or holder.status).status_code.name


def items(response):
    names = ("file_statuses", "details", "space_details", "request_summaries", "permissions", "permission_returns")
    return next((getattr(response, name) for name in names if hasattr(response, name)), ())


def codes(response):
    """`FAILURE / INVALID_PATH`: the request's status, then each item's."""
    return " / ".join(filter(None, [code(response), " ".join(map(code, items(response)))]))


def turl(answer):
    return answer.file_statuses[0].transfer_url


def refused(call, *arguments, **keywords):
    """The reason why a call of the core is refused."""
    with pytest.raises(Refusal) as caught:
        call(*arguments, **keywords)
    return caught.value.reason


def policy(retention="REPLICA", latency=None):
    return t.RetentionPolicyInfo(
        retention_policy=t.RetentionPolicy(retention), access_latency=latency and t.AccessLatency(latency)
    )


def protocols(*names):
    return t.TransferParameters(transfer_protocols=names)


def tree(levels=None):
    """A directory option: every level, unless a number is given."""
    return t.DirOption(is_source_a_directory=True, all_level_recursive=levels is None, num_of_levels=levels)


class Srm:
    """Besides the methods here, any operation by its name: `srm.abort_request(request_token=token)`.

    Paths given as positional arguments go into the operation's SURL or list of SURLs.
    """

    def __init__(self, exchange, upload, download):
        self._exchange = exchange
        self.upload = upload
        self.download = download

    def call(self, request):
        response = codec.decode_response(operation_of(request), self._exchange(codec.encode_request(request)))
        assert not permitted.violations(response)
        return response

    def __getattr__(self, name):
        wanted = name.replace("_", "") + "request"
        (kind,) = (
            kind
            for kind in m.Request.__subclasses__()
            if kind.__name__.lower() == wanted and kind is getattr(m, kind.__name__)
        )

        def call(*paths, **fields):
            if paths:
                place = next(
                    one for one in ("surl", "surls", "source_surls", "target_surls") if one in kind.__annotations__
                )
                fields[place] = surl(*paths) if place == "surl" else list(map(surl, paths))
            return self.call(kind(**fields))

        return call

    def mv(self, source, target):
        return self.call(m.MvRequest(from_surl=surl(source), to_surl=surl(target)))

    def get(self, *paths, option=None, **fields):
        files = [t.GetFileRequest(source_surl=surl(path), dir_option=option) for path in paths]
        return self.call(m.PrepareToGetRequest(file_requests=files, **fields))

    def bring_online(self, *paths, option=None, **fields):
        files = [t.GetFileRequest(source_surl=surl(path), dir_option=option) for path in paths]
        return self.call(m.BringOnlineRequest(file_requests=files, **fields))

    def put(self, *paths, size=None, overwrite=None, kind=None, **fields):
        files = [t.PutFileRequest(target_surl=surl(path), expected_file_size=size) for path in paths]
        fields["overwrite_option"] = overwrite and t.OverwriteMode(overwrite)
        fields["desired_file_storage_type"] = kind and t.FileStorageType(kind)
        return self.call(m.PrepareToPutRequest(file_requests=files, **fields))

    def copy(self, *pairs, option=None, overwrite=None, **fields):
        files = [t.CopyFileRequest(source_surl=surl(a), target_surl=surl(b), dir_option=option) for a, b in pairs]
        mode = overwrite and t.OverwriteMode(overwrite)
        return self.call(m.CopyRequest(file_requests=files, overwrite_option=mode, **fields))

    def poll(self, first, *paths):
        """The status call that belongs to a first answer."""
        name = type(first).__name__.removesuffix("Response").removeprefix("PrepareTo")
        return getattr(self, f"status_of_{name.lower()}_request")(*paths, request_token=first.request_token)

    def store(self, path, data=b"data", **fields):
        put = self.put(path, **fields)
        assert codes(put) == "SUCCESS / SPACE_AVAILABLE", put
        self.upload(put.file_statuses[0].transfer_url, data)
        done = self.put_done(path, request_token=put.request_token)
        assert codes(done) == "SUCCESS / SUCCESS", done
        return put

    def fetch(self, path):
        get = self.get(path)
        assert codes(get) == "SUCCESS / FILE_PINNED", get
        data = self.download(get.file_statuses[0].transfer_url)
        self.release_files(request_token=get.request_token)
        return data

    def stat(self, path):
        return self.ls(path, num_of_levels=0, full_detailed_list=True).details[0]

    def names(self, path, **fields):
        return [child.path.rpartition("/")[2] for child in self.ls(path, **fields).details[0].sub_paths]

    def reserve(self, size, wanted=None, **fields):
        return self.reserve_space(
            retention_policy_info=wanted or policy(), desired_size_of_guaranteed_space=size, **fields
        )

    def space(self, token):
        return self.get_space_meta_data(space_tokens=[token]).space_details[0]

    def chmod(self, path, owner=None, other=None, users=None, groups=None, how="CHANGE"):
        mode = t.PermissionMode
        return self.set_permission(
            path,
            permission_type=t.PermissionType(how),
            owner_permission=owner and mode(owner),
            other_permission=other and mode(other),
            user_permissions=[t.UserPermission(user_id=n, mode=mode(one)) for n, one in (users or {}).items()],
            group_permissions=[t.GroupPermission(group_id=n, mode=mode(one)) for n, one in (groups or {}).items()],
        )
