"""Whether a loopback connection was made by the account that runs this process."""

import ipaddress
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

Address = tuple[str, int]
_LINUX_TABLES = (Path("/proc/net/tcp"), Path("/proc/net/tcp6"))


def is_own_connection(client: Address, server: Address) -> bool:
    """False for another account's connection, and wherever the system does not tell.

    The answer must not be remembered: once a connection closes, anybody can take its port.
    """
    with suppress(OSError, ValueError, psutil.Error):
        ends = _plain(client), _plain(server)
        return _by_socket(ends) if sys.platform == "linux" else _by_process(ends)
    return False


def _by_socket(ends: tuple[Address, Address]) -> bool:
    """Linux names each socket's owner, also where it hides the process, as for an SSH tunnel."""
    for table in filter(Path.exists, _LINUX_TABLES):
        for line in table.read_text().splitlines()[1:]:
            _, local, remote, *_, owner, _, inode = line.split()[:10]
            # A closed socket has no inode, and is listed as root's.
            open_on_port = inode != "0" and int(local[-4:], 16) == ends[0][1]
            if open_on_port and (_listed(local), _listed(remote)) == ends:
                return int(owner) == os.geteuid()
    return False


def _by_process(ends: tuple[Address, Address]) -> bool:
    """Look among the connections of the account's processes. macOS shows it no others."""
    account = psutil.Process().username()
    try:
        owners = [found.pid for found in psutil.net_connections("tcp") if _joins(found, ends)]
        return any(psutil.Process(pid).username() == account for pid in owners if pid)
    except psutil.AccessDenied:
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                own = process.net_connections("tcp") if process.username() == account else ()
                if any(_joins(found, ends) for found in own):
                    return True
    return False


def _joins(connection: Any, ends: tuple[Address, Address]) -> bool:
    return bool(connection.raddr) and (_plain(connection.laddr), _plain(connection.raddr)) == ends


def _listed(text: str) -> Address:
    """An address as Linux lists it: in hexadecimal words of 32 bits, in the machine's order."""
    host, port = text.split(":")
    words = (int(host[at : at + 8], 16) for at in range(0, len(host), 8))
    packed = b"".join(word.to_bytes(4, sys.byteorder) for word in words)
    return _plain((str(ipaddress.ip_address(packed)), int(port, 16)))


def _plain(address: Address) -> Address:
    host = ipaddress.ip_address(address[0])
    return str(getattr(host, "ipv4_mapped", None) or host), address[1]
