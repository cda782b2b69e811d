"""Network addresses as users write them."""

import re

from ..errors import InputError

LOOPBACK = "127.0.0.1"


def host_and_port(text: str, usual_port: int | None = None) -> tuple[str, int]:
    """Split `[SCHEME://][HOST][:PORT]`. A missing host is this machine's loopback."""
    rest = text.strip().rpartition("://")[2].rstrip("/")
    rest = f":{rest}" if rest.isdecimal() else rest
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.*-]{0,253}))(?::([0-9]{1,5}))?", rest)
    port = int(match[3]) if match and match[3] else usual_port
    if not match or port is None or port > 65535:
        raise InputError(f"cannot read the address {text!r}; write HOST:PORT")
    return match[1] or match[2] or LOOPBACK, port
