"""A Java SRM client on Axis 1.4 stubs, as dCache, StoRM and BeStMan use, in one JVM for the whole test process.

    axis = Axis("https://localhost:8443/srm/managerv2", proxy_file, ca_dir)
    reply = axis.call("srmLs", arrayOfSURLs=[surl], fullDetailedList=True)
    reply["details"][0]["status"]["statusCode"]

Names are those of the WSDL. Structures are dicts, `ArrayOfX` wrappers are lists, and enumerations and times are
strings. An absent field has no key. SURLs must be percent-encoded, as Axis refuses anything else.
"""

import atexit
import base64
import fcntl
import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.support.needs import missing, need_program
from tests.support.wsdl import derived_wsdl, official_wsdl

DRIVER = Path(__file__).with_name("AxisDriver.java")
JARS = [
    Path("/usr/share/java", f"{name}.jar")
    for name in ("axis", "jaxrpc", "saaj", "wsdl4j", "commons-discovery", "commons-logging")
]
ATTACHMENT_JARS = [Path("/usr/share/java", f"{name}.jar") for name in ("javax.activation", "javax.mail")]
QUICK_START = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Xmx512m"]

_one_call_at_a_time = threading.Lock()


class AxisFault(Exception):
    """A SOAP fault, a failed connection, or a value that the stubs refuse."""

    def __init__(self, code, text):
        super().__init__(text)
        self.code = code


class Axis:
    def __init__(self, endpoint, proxy, ca_dir):
        pem = Path(proxy).read_bytes()
        key = serialization.load_pem_private_key(pem, None, unsafe_skip_rsa_key_validation=True)
        der = key.private_bytes(
            serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        cas = b"".join(path.read_bytes() for path in sorted(Path(ca_dir).glob("*.[0-9]")))
        self._preamble = [
            re.sub("^httpg:", "https:", endpoint),
            "RSA" if isinstance(key, rsa.RSAPrivateKey) else "EC",
            *map(_base64, (der, _certificates(pem), _certificates(cas))),
        ]

    def call(self, operation, /, **fields):
        line = " ".join([*self._preamble, operation, *_words(fields)])
        with _one_call_at_a_time:
            jvm = _jvm()
            try:
                print(line, file=jvm.stdin, flush=True)
                answer = json.loads(jvm.stdout.readline())
            except BaseException:
                # Its late answer would otherwise be taken for that of the next call.
                jvm.kill()
                _jvm.cache_clear()
                raise
        if "error" in answer:
            raise AxisFault(answer["code"], answer["error"])
        return answer["result"]


def _words(value):
    if isinstance(value, dict):
        yield "{"
        for name, member in value.items():
            if member is not None:
                yield name
                yield from _words(member)
        yield "}"
    elif isinstance(value, list | tuple):
        yield "["
        for item in value:
            yield from _words(item)
        yield "]"
    else:
        yield "=" + _base64(str(value).encode())


def _base64(data):
    return base64.b64encode(data).decode()


def _certificates(pem):
    return b"\n".join(re.findall(rb"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", pem, re.DOTALL))


def _class_path(*more):
    return os.pathsep.join(map(str, [*JARS, *ATTACHMENT_JARS, *more]))


@cache
def _jvm():
    if not all(jar.exists() for jar in JARS):
        missing("Axis (libaxis-java)")
    command = [need_program("java"), *QUICK_START, "-cp", _class_path(_compiled_stubs()), "AxisDriver"]
    jvm = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(jvm.communicate)
    return jvm


def _compiled_stubs():
    """Built once for each WSDL and driver, and shared by all of this user's test processes."""
    official = official_wsdl()
    wsdl = official.read_bytes() if official else derived_wsdl().encode()
    digest = hashlib.sha256(wsdl + DRIVER.read_bytes()).hexdigest()[:16]
    home = Path(tempfile.gettempdir(), f"srmgw-axis-{os.getuid()}-{digest}")
    home.mkdir(mode=0o700, exist_ok=True)
    assert home.stat().st_uid == os.getuid(), f"{home} belongs to another user"
    classes, sources, partial = home / "classes", home / "sources", home / "partial"
    with open(home / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not classes.exists():
            (home / "srm.wsdl").write_bytes(wsdl)
            shutil.rmtree(partial, ignore_errors=True)
            generate = ["-cp", _class_path(), "org.apache.axis.wsdl.WSDL2Java", "-w", "-o", sources, home / "srm.wsdl"]
            subprocess.run([need_program("java"), *QUICK_START, *generate], check=True)
            javac = [need_program("javac"), *(f"-J{option}" for option in QUICK_START), "-nowarn", "-proc:none"]
            subprocess.run([*javac, "-cp", _class_path(), "-d", partial, DRIVER, *sources.rglob("*.java")], check=True)
            partial.rename(classes)
    return classes
