"""Make one attempt to download an address into a file."""

import asyncio
import re
import ssl
import time
import zlib
from collections.abc import AsyncIterator
from functools import cache
from pathlib import Path

import httpx
from pydantic import SecretStr

from nightrate.infra.settings.services import SourceOptions
from nightrate.infra.system import fetching
from nightrate.infra.system.fetching import FetchFailed, TransientError

MOST_REDIRECTS = 5
_HEADERS = {"User-Agent": "nightrate", "Accept-Encoding": "gzip"}
_CHUNK = 1 << 20  # bytes


def download(address: SecretStr, target: Path, options: SourceOptions, deadline: float) -> None:
    """Save what is at an address as `target`, or raise `FetchFailed`. `deadline` is on the monotonic clock."""
    try:
        with fetching.http_errors("the server", "the address"):
            # httpx times each read alone. Only cancelling it stops a server that drips its answer.
            asyncio.run(asyncio.wait_for(_follow_and_save(address, target, options), deadline - time.monotonic()))
    except TimeoutError:
        raise fetching.too_slow() from None
    except zlib.error:
        raise FetchFailed("the answer is malformed. Check the address") from None


async def _follow_and_save(address: SecretStr, target: Path, options: SourceOptions) -> None:
    """Follow the redirects, and save the last answer. httpx would read their bodies whatever their size."""
    url = re.sub(r"(?i)^webcal:", "https:", address.get_secret_value().strip())
    timeout = options.fetch_seconds / min(options.fetch_attempts, 2)
    async with httpx.AsyncClient(timeout=timeout, verify=_ssl_context(), headers=_HEADERS) as client:
        request = client.build_request("GET", url)
        for _ in range(MOST_REDIRECTS + 1):
            response = await client.send(request, stream=True)
            try:
                if response.next_request is None:
                    return await _save_body(response, target, options)
            finally:
                await response.aclose()
            if response.next_request.url.scheme not in ("https", request.url.scheme):
                raise FetchFailed("it redirects to a less secure kind of address. Copy the address again")
            request = response.next_request
    raise FetchFailed(f"it redirects more than {MOST_REDIRECTS} times. Copy the address again")


async def _save_body(response: httpx.Response, target: Path, options: SourceOptions) -> None:
    """Stream a response's body to `target`, or raise `FetchFailed` for its status, its compression or its size."""
    answered = f"the server answered {response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}"
    fetching.raise_if_transient(response, f"{answered}. The next run tries again")
    if response.status_code != httpx.codes.OK:
        raise FetchFailed(f"{answered}. The address may have expired, so copy it again")
    if "," in response.headers.get("Content-Encoding", ""):  # one chunk could then unpack to any size
        raise FetchFailed("the answer is compressed more than once. Put the file in the inbox by hand")
    fetching.check_size(int(response.headers.get("Content-Length", 0)), options.fetch_max_mb)
    with target.open("wb") as file:
        async for chunk in _unpacked(response):
            fetching.check_size(file.tell() + len(chunk), options.fetch_max_mb)
            file.write(chunk)


async def _unpacked(response: httpx.Response) -> AsyncIterator[bytes]:
    """Yield the body's chunks, unpacked. httpx would unpack half a gzip stream without an error."""
    if response.headers.get("Content-Encoding", "").strip().lower() not in ("gzip", "x-gzip", "deflate"):
        async for chunk in response.aiter_bytes():
            yield chunk
        return
    stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with either kind of header
    async for packed in response.aiter_raw():
        while packed:
            if stream.eof:  # a gzip file may be several, end to end
                stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
            yield stream.decompress(packed, _CHUNK)
            packed = stream.unused_data if stream.eof else stream.unconsumed_tail
    yield stream.flush()
    if not stream.eof:
        raise TransientError("the download broke off. Check the network")


@cache
def _ssl_context() -> ssl.SSLContext:
    """Load the certificates once, since that takes longer than fetching a calendar."""
    return httpx.create_ssl_context()
