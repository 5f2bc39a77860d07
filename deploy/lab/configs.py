"""The configuration of each node of each route."""

import re
from pathlib import Path

from .layout import NETWORK, NO_READ_AHEAD, OVER_HTTP, SIBLINGS, SQUID_BEST, Route

STANDBY = 32
# Squid allocates read_ahead_gap for each fetch: at 16 MB, small objects took 10 ms longer.
SQUID_TUNING = """
cache_mem 3 GB
maximum_object_size 2 GB
maximum_object_size_in_memory 2 GB
read_ahead_gap 256 KB
collapsed_forwarding on
pipeline_prefetch 32
client_idle_pconn_timeout 1 hour
server_idle_pconn_timeout 1 hour
request_start_timeout 1 hour
request_timeout 1 hour
"""


def secret_file(route: Route) -> Path:
    return Path("/etc/spirula") / route.name


def spirula(route: Route, node: str, folder: Path) -> str:
    """Addresses, a store that holds the largest object, and otherwise the defaults."""
    text = f"""
        name = "{node}"
        http_listen = {{"0.0.0.0:{route.http_port}"}}
        admin_listen = "0.0.0.0:{route.admin_port}"
        state_dir = "{folder}"
        access_log = "{folder}/access.log"
        secret_file = "{secret_file(route)}"
        allow_clients = {{"{NETWORK}"}}
        store_size = "2G"
        read_ahead = {"no" if route == NO_READ_AHEAD else "yes"}
    """
    if node == "parent":
        return text + f"""
            iscsi_listen = "0.0.0.0:{route.iscsi_port}"
            control_listen = "0.0.0.0:{route.control_port}"
            allow_children = {{"{NETWORK}"}}
        """
    text += f"""
        parent_access = "{"http" if route == OVER_HTTP else "iscsi"}"
        parent "{route.ip("parent")}" {{
            http_port = {route.http_port}
            iscsi_port = {route.iscsi_port}
            control_port = {route.control_port}
        }}
    """
    if node in SIBLINGS:
        text += f"""
            icp_listen = "0.0.0.0:{route.icp_port}"
            sibling "{route.ip(SIBLINGS[node])}" {{
                http_port = {route.http_port}
                icp_port = {route.icp_port}
            }}
        """
    return text


def squid(route: Route, node: str, folder: Path) -> str:
    """Debian's squid.conf, after the lines that make a hierarchy of it."""
    tuned = route == SQUID_BEST
    text = f"""
        visible_hostname {node}
        http_port {route.http_port}
        pid_filename none
        pinger_enable off
        access_log daemon:{folder}/access.log
        cache_log {folder}/cache.log
        acl lab src {NETWORK}
        http_access allow lab
    """
    quiet = "no-digest no-netdb-exchange" if tuned else ""
    if node != "parent":
        options = f"{quiet} standby={STANDBY}" if tuned else ""
        text += f"""
            cache_peer {route.ip("parent")} parent {route.http_port} 0 no-query default {options}
            never_direct allow all
        """
    if node in SIBLINGS:
        sibling = route.ip(SIBLINGS[node])
        text += f"""
            icp_port {route.icp_port}
            icp_access allow lab
            cache_peer {sibling} sibling {route.http_port} {route.icp_port} {quiet}
        """
    installed = re.sub(r"(?m)^(#|http_port ).*\n", "", Path("/etc/squid/squid.conf").read_text())
    return text + (SQUID_TUNING if tuned else "\n") + installed
