"""A Java client on Axis stubs calls all 39 operations, and sees the effect of each."""

from srmgw.protocol.srm.operations import OPERATIONS
from tests.support.gateway import RunningGateway
from tests.support.waiting import eventually

UNFINISHED = ("SRM_REQUEST_QUEUED", "SRM_REQUEST_INPROGRESS")


class Java:
    def __init__(self, gateway):
        self.gateway = gateway
        self.called = set()
        self._axis = gateway.axis()

    def __call__(self, operation, expect="SRM_SUCCESS", **fields):
        self.called.add(operation)
        reply = self._axis.call(operation, **fields)
        assert expect is None or reply["returnStatus"]["statusCode"] == expect, reply
        return reply

    def finished(self, operation, first):
        def done():
            reply = self(operation, None, requestToken=first["requestToken"])
            return reply["returnStatus"]["statusCode"] not in UNFINISHED

        eventually(done)
        return self(operation, requestToken=first["requestToken"])

    def stat(self, surl):
        return self("srmLs", None, arrayOfSURLs=[surl], fullDetailedList=True, numOfLevels=0)["details"][0]


def code(item):
    return item["status"]["statusCode"]


def first_file(reply):
    return reply["arrayOfFileStatuses"][0]


def test_every_operation(tmp_path):
    with RunningGateway(tmp_path, limits={"answer_seconds": 0}) as gateway:
        java = Java(gateway)
        assert java("srmPing", None)["versionInfo"] == "v2.2"
        assert [offer["transferProtocol"] for offer in java("srmGetTransferProtocols")["protocolInfo"]] == ["https"]
        spaces = reserve_two_spaces(java)
        file = put_a_file(java, spaces[0])
        pin_it(java, file)
        change_its_permissions(java, file)
        copy = copy_and_move_it(java, file)
        manage_its_space(java, file, *spaces)
        java("srmRm", arrayOfSURLs=[file, copy])
        java("srmRmdir", SURL=gateway.surl("/data/d"))
        assert not (gateway.data / "d").exists()
        assert java.called == set(OPERATIONS)


def reserve_two_spaces(java):
    tokens = []
    for retention in ("REPLICA", "OUTPUT"):
        queued = java(
            "srmReserveSpace",
            "SRM_REQUEST_QUEUED",
            userSpaceTokenDescription="from Java",
            retentionPolicyInfo={"retentionPolicy": retention},
            desiredSizeOfGuaranteedSpace=100,
        )
        tokens.append(java.finished("srmStatusOfReserveSpaceRequest", queued)["spaceToken"])
    assert java("srmGetSpaceTokens", userSpaceTokenDescription="from Java")["arrayOfSpaceTokens"] == tokens
    queued = java("srmUpdateSpace", "SRM_REQUEST_QUEUED", spaceToken=tokens[0], newSizeOfTotalSpaceDesired=200)
    assert java.finished("srmStatusOfUpdateSpaceRequest", queued)["sizeOfTotalSpace"] == 200
    return tokens


def put_a_file(java, space):
    gateway = java.gateway
    java("srmMkdir", SURL=gateway.surl("/data/d"))
    file, spare = gateway.surl("/data/d/a%20%C3%A9"), gateway.surl("/data/d/spare")
    put = java(
        "srmPrepareToPut",
        arrayOfFileRequests=[{"targetSURL": file, "expectedFileSize": 1}, {"targetSURL": spare}],
        targetSpaceToken=space,
        desiredFileStorageType="VOLATILE",
        userRequestDescription="an upload",
    )
    token = put["requestToken"]
    assert (
        java("srmGetRequestTokens", userRequestDescription="an upload")["arrayOfRequestTokens"][0]["requestToken"]
        == token
    )
    gateway.srm().upload(first_file(put)["transferURL"], b"a")
    java("srmPutDone", requestToken=token, arrayOfSURLs=[file])
    java("srmAbortFiles", requestToken=token, arrayOfSURLs=[spare])
    status = java("srmStatusOfPutRequest", "SRM_PARTIAL_SUCCESS", requestToken=token)
    assert list(map(code, status["arrayOfFileStatuses"])) == ["SRM_SUCCESS", "SRM_ABORTED"]
    (summary,) = java("srmGetRequestSummary", arrayOfRequestTokens=[token])["arrayOfRequestSummaries"]
    assert (summary["requestType"], summary["numOfFailedFiles"]) == ("PREPARE_TO_PUT", 1)
    assert (gateway.data / "d/a é").read_bytes() == b"a"
    queued = java("srmLs", "SRM_REQUEST_QUEUED", arrayOfSURLs=[gateway.surl("/data/d")], fullDetailedList=True)
    (child,) = java.finished("srmStatusOfLsRequest", queued)["details"][0]["arrayOfSubPaths"]
    assert (child["path"], child["checkSumValue"], child["arrayOfSpaceTokens"]) == ("/data/d/a é", "00620062", [space])
    return file


def pin_it(java, file):
    wanted = [{"sourceSURL": file}]
    get = java("srmPrepareToGet", arrayOfFileRequests=wanted, desiredPinLifeTime=100)
    token = get["requestToken"]
    assert java.gateway.srm().download(first_file(get)["transferURL"]) == b"a"
    java("srmExtendFileLifeTime", requestToken=token, arrayOfSURLs=[file], newPinLifeTime=5000)
    assert first_file(java("srmStatusOfGetRequest", requestToken=token))["remainingPinTime"] > 4000
    java("srmReleaseFiles", requestToken=token)
    assert java.gateway.https("GET", first_file(get)["transferURL"]).status == 403

    token = java("srmBringOnline", "SRM_REQUEST_QUEUED", arrayOfFileRequests=wanted, deferredStartTime=999)[
        "requestToken"
    ]
    for operation, state in [
        ("srmSuspendRequest", "SRM_REQUEST_SUSPENDED"),
        ("srmResumeRequest", "SRM_REQUEST_QUEUED"),
        ("srmAbortRequest", "SRM_ABORTED"),
    ]:
        java(operation, requestToken=token)
        assert code(first_file(java("srmStatusOfBringOnlineRequest", state, requestToken=token))) == state


def change_its_permissions(java, file):
    carol = [{"userID": "carol", "mode": "R"}]
    java("srmSetPermission", SURL=file, permissionType="ADD", ownerPermission="R", arrayOfUserPermissions=carol)
    assert (
        java("srmGetPermission", arrayOfSURLs=[file])["arrayOfPermissionReturns"][0]["arrayOfUserPermissions"] == carol
    )
    assert java("srmCheckPermission", arrayOfSURLs=[file])["arrayOfPermissions"][0]["permission"] == "R"


def copy_and_move_it(java, file):
    copy, moved = java.gateway.surl("/data/copy"), java.gateway.surl("/data/d/moved")
    queued = java("srmCopy", "SRM_REQUEST_QUEUED", arrayOfFileRequests=[{"sourceSURL": file, "targetSURL": copy}])
    assert first_file(java.finished("srmStatusOfCopyRequest", queued))["fileSize"] == 1
    java("srmMv", fromSURL=copy, toSURL=moved)
    assert (java.gateway.data / "d/moved").read_bytes() == b"a"
    return moved


def manage_its_space(java, file, old, new):
    java("srmExtendFileLifeTimeInSpace", spaceToken=old, newLifeTime=777)
    assert java.stat(file)["lifetimeAssigned"] == 777
    queued = java("srmChangeSpaceForFiles", "SRM_REQUEST_QUEUED", arrayOfSURLs=[file], targetSpaceToken=new)
    java.finished("srmStatusOfChangeSpaceForFilesRequest", queued)
    spaces = java("srmGetSpaceMetaData", arrayOfSpaceTokens=[old, new])["arrayOfSpaceDetails"]
    assert [space["unusedSize"] for space in spaces] == [200, 99]
    assert (
        code(first_file(java("srmPurgeFromSpace", "SRM_FAILURE", arrayOfSURLs=[file], spaceToken=new)))
        == "SRM_LAST_COPY"
    )
    java("srmReleaseSpace", spaceToken=new)
    assert "arrayOfSpaceTokens" not in java.stat(file)
