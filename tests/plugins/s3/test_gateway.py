from srmgw.testing import sample
from tests.support.gateway import RunningGateway
from tests.support.s3 import shared_moto

SCRIPT = """
source, surl, back = sys.argv[1:]
context.filecopy(source, surl)
for key in ("TURL_PROTOCOLS", "TURL_3RD_PARTY_PROTOCOLS"):
    context.set_opt_string_list("SRM PLUGIN", key, ["http"])
context.filecopy(surl, back)
"""


def test_gfal_stores_through_the_gateway_and_fetches_by_a_presigned_turl(tmp_path, mount, bucket, proxy):
    source, back = tmp_path / "source", tmp_path / "back"
    source.write_bytes(sample(1000))
    settings = {"backend": "s3", "options": mount | {"presign": True}, "writers": ["atlas"]}
    with RunningGateway(tmp_path, mounts={"/s3": settings}) as gateway:
        gateway.clients().gfal_python(SCRIPT, source.as_uri(), gateway.surl("/s3/a%20b"), back.as_uri())
    assert bucket.contents() == {"a b": back.read_bytes()} == {"a b": sample(1000)}
    assert proxy.seen("GET .*X-Amz-Signature")


def test_gfal_brings_an_archived_object_online(tmp_path):
    options = shared_moto().new_mount(storage_class="GLACIER")
    with RunningGateway(
        tmp_path, mounts={"/s3": {"backend": "s3", "options": options, "writers": ["atlas"]}}
    ) as gateway:
        gateway.srm().store("/s3/a")
        assert gateway.srm().stat("/s3/a").file_locality.name == "NEARLINE"
        told = gateway.clients().gfal("bringonline", "--polling-timeout", 60, gateway.surl("/s3/a")).stdout
        assert (told.split()[-1], gateway.srm().fetch("/s3/a")) == ("READY", b"data")
