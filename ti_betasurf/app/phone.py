"""The page that a phone uploads to. It has a server of its own, which can do nothing else."""

import ipaddress
from string import Template

import ifaddr
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from ti_betasurf.app.assets import STATIC, asset_route
from ti_betasurf.app.library import Library
from ti_betasurf.app.scan import Scan
from ti_betasurf.app.uploads import LARGEST, receive
from ti_betasurf.errors import BetasurfError

ASSETS = "upload-box.js", "style.css", "app.css", "icon.svg"
VIRTUAL = "docker", "br-", "veth", "virbr", "vbox", "vmnet", "tun", "utun", "wg"  # adapters


class Phone:
    """Its files go to the `target`, which is the scan whose photographs were last on screen."""

    def __init__(self, library: Library, url: str) -> None:
        self._library, self.url = library, url
        self.target: Scan | None = None
        routes = [Route("/", self._page), Route("/upload", self._upload, methods=["PUT"])]
        self.app = Starlette(routes=[*routes, asset_route(ASSETS)])

    def _page(self, _: Request) -> Response:
        page = Template((STATIC / "phone.html").read_text("utf-8"))
        return HTMLResponse(page.substitute(largest=LARGEST))

    async def _upload(self, request: Request) -> Response:
        if not (self.target and self.target.has_photos):
            self.target = self._library.empty_scan()
        return await receive(request, self.target)


def local_address() -> str:
    """This computer's address on a home or office network."""
    found = [
        (adapter.nice_name.lower().startswith(VIRTUAL), not ip.ip.startswith("192.168."), ip.ip)
        for adapter in ifaddr.get_adapters()
        for ip in adapter.ips
        if isinstance(ip.ip, str) and _is_local(ipaddress.IPv4Address(ip.ip))
    ]
    if not found:
        raise BetasurfError(
            "This computer is on no local network, so a phone cannot reach it. Join the phone's "
            "Wi-Fi, or give the address with --phone-address."
        )
    return min(found)[2]


def _is_local(address: ipaddress.IPv4Address) -> bool:
    return address.is_private and not (address.is_loopback or address.is_link_local)
