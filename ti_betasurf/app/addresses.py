"""Where a scan's screens and data are."""

from ti_betasurf.app.scan import Scan, key_of


def screen_of(scan: Scan, screen: str = "") -> str:
    """Without a `screen`, the one with the scan's next step."""
    return f"/scan/{scan.key}/{screen}".rstrip("/")


def data_of(scan: Scan, what: str) -> str:
    return f"/data/{scan.key}/{what}"


def picture_of(scan: Scan, name: str, is_small: bool = False) -> str:
    return data_of(scan, f"picture/{key_of(name)}?small={is_small}")


def veil_of(scan: Scan, name: str, is_small: bool = False) -> str:
    return data_of(scan, f"veil/{key_of(name)}?small={is_small}&at={scan.record.revision}")
