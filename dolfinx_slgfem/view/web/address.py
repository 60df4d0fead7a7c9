"""Where the explorer's server listens, and the address that a browser opens."""

import errno
import re
import secrets
import socket
from dataclasses import dataclass
from ipaddress import ip_address

from dolfinx_slgfem.runtime.checks import integer

__all__ = ["Address", "listen"]

_PORT = 8080
_PORT_MARK = "{port}"
_PROXY = re.compile(r"https?://[^\s/?#]+[^\s?#]*")


@dataclass(frozen=True)
class Address:
    """A socket that listens, and how to reach it."""

    listener: socket.socket
    url: str  # with the token
    token: str | None  # None where only this machine's browsers are served

    def close(self) -> None:
        """Free the port."""
        self.listener.close()


def listen(host: str = "127.0.0.1", port: int | None = None, proxy: str | None = None) -> Address:
    """Take a port, or raise an error that says why it cannot be done.

    `proxy` is the address at which a proxy shows the server, where `{port}` stands for the port.
    """
    if proxy is not None:
        _check_proxy(proxy, port)
    listener = _bind(host, port)
    bound, taken = listener.getsockname()[:2]
    if proxy is None:
        url = _direct_url("localhost" if ip_address(bound).is_unspecified else host, taken)
    else:
        # The page asks for its answers beside itself, so its address must end like a folder's.
        url = proxy.replace(_PORT_MARK, str(taken)).rstrip("/") + "/"
    if proxy is None and ip_address(bound).is_loopback:
        return Address(listener, url, None)
    token = secrets.token_urlsafe(24)
    return Address(listener, f"{url}?token={token}", token)


def _check_proxy(proxy: str, port: int | None) -> None:
    if not isinstance(proxy, str) or not _PROXY.fullmatch(proxy):
        raise ValueError(
            "proxy must be an address with no ? or #, such as "
            f"https://hub.example.org/user/NAME/proxy/{_PORT_MARK}/, not {proxy!r:.80}"
        )
    # Else the address could lead to another program's port, and hand it the token.
    if not port and _PORT_MARK not in proxy:
        raise ValueError(
            f"the proxy's address must say {_PORT_MARK} in place of the port's number, unless you "
            "give the port that it leads to"
        )


def _direct_url(name: str, port: int) -> str:
    return f"http://[{name}]:{port}/" if ":" in name else f"http://{name}:{port}/"


def _bind(host: str, port: int | None) -> socket.socket:
    wanted = _PORT if port is None else integer("port", port, 0, 65535)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, wanted), family=family)
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            cause = error.strerror
        elif port is None:
            return _bind(host, 0)
        else:
            cause = "another program has that port. Choose another, or 0 for any that is free"
        raise OSError(f"cannot serve on {host}, port {wanted}: {cause}") from None
