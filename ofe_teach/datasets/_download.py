"""Get the bytes at an address, trying again where that can help, or say plainly why not.

urllib3's ``Retry`` would not repeat a reply that breaks off, nor give up on a long wait.
"""

import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import MaxRetryError

from ofe_teach._messages import ProgressLine

_CONNECT_SECONDS = 5
_READ_SECONDS = 20  # of silence, and not for the whole file
_PAUSES = (1, 3)  # seconds, before the second try and the third
_LONGEST_WAIT = 60  # seconds, of a server's Retry-After
_BUSY = {408, 429, 500, 502, 503, 504}

_not_before: dict[str, float] = {}  # When each host asked us to come back.


class DownloadError(Exception):
    """The message ends a sentence that begins "The file is not here, and"."""


class HostError(DownloadError):
    """Another file from the same host would fail in the same way."""


class _PassingError(HostError):
    """Another try may succeed."""


def download(url: str) -> bytes:
    for pause in _PAUSES:
        try:
            return _try_once(url)
        except _PassingError:
            time.sleep(pause)
    return _try_once(url)


def _try_once(url: str) -> bytes:
    host = urlsplit(url).netloc
    _wait_for(host)
    try:
        reply = requests.get(url, timeout=(_CONNECT_SECONDS, _READ_SECONDS))
    except (OSError, ValueError) as error:
        raise _explained(error, url) from None  # Its own text can hold the proxy's password.
    if reply.ok:
        return reply.content

    answer = f"{host} answered {reply.status_code} {reply.reason}"
    if reply.status_code == 407:
        raise _proxy_error(url)
    if reply.status_code == 511:
        raise HostError("this network has a sign-in page. Open it in a browser, and sign in.")
    wait = _retry_after(reply)
    if wait is not None:
        _not_before[host] = time.time() + wait
        _refuse_a_long_wait(host, wait)
    if wait is not None or reply.status_code in _BUSY:
        raise _PassingError(f"{answer}, however often it was asked. Try again in a few minutes.")
    raise DownloadError(f"{answer}.")


def _retry_after(reply: requests.Response) -> float | None:
    """The seconds for which the server asks to be left alone, if it says so intelligibly."""
    text = reply.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    then = _http_date(text)
    if then is None:
        return None
    now = _http_date(reply.headers.get("Date", "")) or datetime.now(UTC)  # Our clock may be wrong.
    return (then - now).total_seconds()


def _http_date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date.replace(tzinfo=date.tzinfo or UTC)


def _wait_for(host: str) -> None:
    wait = _not_before.get(host, 0) - time.time()
    if wait <= 0:
        return
    _refuse_a_long_wait(host, wait)
    ProgressLine().show(f"{host} is busy. Waiting {wait:.0f} s, as it asks.", last=True)
    time.sleep(wait)


def _refuse_a_long_wait(host: str, wait: float) -> None:
    if wait <= _LONGEST_WAIT:
        return
    if wait > 86_400:
        raise HostError(f"{host} is busy, and asks you to stay away for more than a day.")
    when = time.strftime("%H:%M on %A", time.localtime(_not_before[host] + 59))
    raise HostError(f"{host} is busy, and asks you to come back at {when}.")


def _explained(error: Exception, url: str) -> HostError:
    host = urlsplit(url).netloc
    cause = error.args[0] if error.args else None
    # With no network there is no connection, and a second try would only keep the reader waiting.
    never_connected = isinstance(cause, MaxRetryError)
    if "certificate" in str(error).lower():
        return HostError(
            f"the certificate of {host} could not be verified. If this network has a sign-in "
            "page, sign in. If it inspects traffic, set REQUESTS_CA_BUNDLE to the file of its "
            "certificate. Check this computer's date too."
        )
    if _proxy(url) and (never_connected or isinstance(error, ValueError)):
        return _proxy_error(url)
    if isinstance(error, requests.exceptions.SSLError | requests.TooManyRedirects):
        return HostError(
            f"something other than {host} seems to answer. If this network has a sign-in page, "
            "sign in. If it has a proxy, set HTTPS_PROXY."
        )
    if never_connected:
        return HostError(
            f"{host} cannot be reached. If a browser works here, the network may have a proxy: "
            "set HTTPS_PROXY."
        )
    return _PassingError(f"{host} cannot be reached: its reply never came, or broke off.")


def _proxy(url: str) -> str | None:
    """The proxy for this address, without its user name and password."""
    proxy = requests.utils.select_proxy(url, requests.utils.get_environ_proxies(url))
    return proxy and proxy.rpartition("@")[2].rpartition("://")[2]


def _proxy_error(url: str) -> HostError:
    name = _proxy(url) or "of this network"
    return HostError(
        f"the proxy {name} did not pass the request on. Check the address, user name and "
        "password in HTTPS_PROXY, or unset it if this network has no proxy."
    )
