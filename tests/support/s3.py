"""moto's S3 server on loopback."""

import atexit
import functools
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

from tests.support.needs import missing
from tests.support.ports import free_port, wait_for_port

# Only moto's S3 application, which starts in a fraction of the time that all its services take.
_SERVER = """
import logging, sys
from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple
logging.disable(logging.INFO)
run_simple("127.0.0.1", int(sys.argv[1]), create_backend_app("s3"), threaded=True)
"""


class S3Service:
    def __init__(self, url, access_key="test-access-key", secret_key="test-secret-key"):
        import boto3
        from botocore.config import Config

        self.url = url
        self._options = {"endpoint_url": url, "region": "us-east-1", "access_key": access_key, "secret_key": secret_key}
        self.client = boto3.client(
            "s3",
            endpoint_url=url,
            region_name="us-east-1",
            aws_access_key_id=access_key,
            aws_secret_access_key=secret_key,
            config=Config(request_checksum_calculation="when_required", response_checksum_validation="when_required"),
        )

    def new_mount(self, **options):
        """The options of an s3 mount on a new bucket."""
        bucket = f"test-{uuid.uuid4().hex}"
        self.client.create_bucket(Bucket=bucket)
        return {"bucket": bucket, **self._options, **options}

    def archive(self, mount, key, storage_class="GLACIER"):
        """Move an object to an archive class, as a lifecycle rule would."""
        source = {"Bucket": mount["bucket"], "Key": key}
        self.client.copy_object(**source, CopySource=source, StorageClass=storage_class)


@contextmanager
def start_moto(port=None):
    """Yields an S3Service: `new_mount()` gives mount options, and `client` reaches the buckets behind the gateway."""
    if not find_spec("moto"):
        missing("moto")
    port = port or free_port()
    with subprocess.Popen([sys.executable, "-c", _SERVER, str(port)], stdout=subprocess.DEVNULL) as process:
        try:
            wait_for_port(port, process)
            yield S3Service(f"http://127.0.0.1:{port}")
        finally:
            process.kill()


@functools.cache
def shared_moto():
    """One server for this whole test process."""
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(start_moto())
