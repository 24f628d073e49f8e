"""S3 URLs, through Arrow's file system. Credentials come from the usual AWS settings."""

import contextlib
import ctypes
import os
import shutil
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.sizes import MIB

_SCHEME = "s3://"
_UPLOAD_STEP = MIB


def is_url(path: object) -> bool:
    return isinstance(path, str) and path.startswith(_SCHEME)


def url_of(key: str) -> str:
    return _SCHEME + key


def key_of(url: str) -> str:
    """`bucket/key`, taken literally: `?` and `%` may be part of a key."""
    return url.removeprefix(_SCHEME).rstrip("/")


@contextlib.contextmanager
def reaching(url: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException, ImportError) as error:
        raise EmgraphError(
            f"cannot use {url} ({error}). Check the URL, the AWS credentials, "
            "AWS_REGION and AWS_ENDPOINT_URL."
        ) from error


def file_system(url: str) -> Any:
    variable = os.environ.get
    endpoint = variable("AWS_ENDPOINT_URL_S3") or variable("AWS_ENDPOINT_URL")
    region = variable("AWS_REGION") or variable("AWS_DEFAULT_REGION")
    with reaching(url):
        from pyarrow import fs

        # Writes in the background would be buffered without bound.
        if not endpoint:
            region = region or fs.resolve_s3_region(key_of(url).split("/")[0])
            return fs.S3FileSystem(region=region, background_writes=False)
        address = urllib.parse.urlsplit(endpoint if "//" in endpoint else f"https://{endpoint}")
        return fs.S3FileSystem(
            region=region or "us-east-1",
            scheme=address.scheme,
            endpoint_override=address.netloc + address.path.rstrip("/"),
            background_writes=False,
        )


def check_writable(url: str) -> None:
    bucket = key_of(url).partition("/")[0]
    with reaching(url):
        try:
            found = file_system(url).get_file_info(bucket)
        except OSError as error:
            if "ACCESS_DENIED" in str(error):  # the right to write needs no right to look
                return
            raise
    if found.type.name == "NotFound":
        raise EmgraphError(f"there is no bucket {bucket!r} for {url}. Create it, or name another.")


def upload(path: Path, url: str) -> None:
    """The object is replaced by the whole file, or not at all."""
    with reaching(url), path.open("rb") as file:
        stream = file_system(url).open_output_stream(key_of(url), compression=None)
        try:
            shutil.copyfileobj(file, stream, _UPLOAD_STEP)
            stream.close()
        except BaseException:
            # Arrow offers no way to abort, and publishes the parts that it has when the stream is
            # freed, even at exit. One reference too many means that it never is.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(stream))
            raise
