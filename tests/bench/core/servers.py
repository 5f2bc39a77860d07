"""The servers, each at its best and with its access log off.

Each function starts one on the caller's core, has `stack` stop it, and returns a Server.
"""

from typing import Callable, NamedTuple

from harness import KIB, Node
from harness.client import Proxy
from harness.foreign import ForeignServer, Squid
from harness.journal import catch_up


class Server(NamedTuple):
    front: Proxy  # takes the load
    holder: Proxy  # is filled beforehand
    roots: list  # these processes and their descendants are charged for
    proof: tuple  # a field, and text in it, that shows that the right tier answered
    settle: Callable = lambda: None  # waits until what the holder was given can be served
    strays: Callable = lambda: 0  # counts responses from any other tier, where the server can


SQUID_AT_ITS_BEST = """
    cache_mem 512 MB
    maximum_object_size 64 MB
    maximum_object_size_in_memory 64 MB
    read_ahead_gap 1 MB
    collapsed_forwarding on
    pipeline_prefetch 16
    client_idle_pconn_timeout 1 hour
    server_idle_pconn_timeout 1 hour
    client_db off
"""
SQUID_PARENT_OPTIONS = "no-query default no-digest no-netdb-exchange standby=32 proxy-only"


def squid(stack, directory, load):
    server = stack.enter_context(Squid(SQUID_AT_ITS_BEST))
    return Server(server, server, [server.process], ("X-Cache", "HIT from squid"))


def squid_hierarchy(stack, directory, load):
    """The parent answers from memory."""
    parent = stack.enter_context(Squid(SQUID_AT_ITS_BEST, "parent"))
    child = stack.enter_context(Squid(f"""{SQUID_AT_ITS_BEST}
        cache_peer {parent.http.host} parent {parent.http.port} 0 {SQUID_PARENT_OPTIONS}
        never_direct allow all
    """, "child"))
    return Server(child, parent, [child.process, parent.process], ("X-Cache", "MISS from child"))


class Nginx(ForeignServer, Proxy):
    user = "www-data"

    def __init__(self, load):
        super().__init__()
        self.http = self.address
        self._load = load

    def command(self):
        path = self.directory / "nginx.conf"
        temporary = "".join(f"{kind}_temp_path {kind};"
                            for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
        # A small body costs less in one write with its head than in a sendfile of its own.
        path.write_text(f"""
            daemon off; user {self.user}; pid nginx.pid;
            worker_processes 1; worker_rlimit_nofile 19000;
            events {{ worker_connections 4096; }}
            http {{
                access_log off; {temporary}
                sendfile {"on" if self._load.size > 32 * KIB else "off"};
                keepalive_requests 1000000000; keepalive_timeout 1h;
                open_file_cache max=15000 inactive=1h; open_file_cache_valid 1h;
                proxy_cache_path cache keys_zone=objects:32m inactive=1h use_temp_path=off;
                server {{
                    listen {self.http};
                    location / {{
                        proxy_pass http://{self._load.origin.address};
                        proxy_cache objects;
                        add_header X-Cache $upstream_cache_status;
                    }}
                }}
            }}
        """)
        return ["nginx", "-e", "stderr", "-p", self.directory, "-c", path]


def nginx(stack, directory, load):
    server = stack.enter_context(Nginx(load))
    return Server(server, server, [server.process], ("X-Cache", "HIT"))


def _start_node(stack, role, directory, text="", **settings):
    """With the product's defaults, where the scenarios' are smaller."""
    node = Node.configure(role, directory / role, text, **{
        "access_log": "", "workers": None, "memory_size": None, "store_size": "1G",
        "secret_file": directory / "secret", **settings})

    def close():
        complaints = node.close()
        assert not complaints, "\n".join(complaints)
    stack.callback(close)
    return node.start()


def _spirula_server(front, holder, tier, **options):
    def strays():
        return front.metric("responses_total") - front.metric("responses_total", tier=tier)
    roots = [front.process, holder.process, *holder.offspring]
    return Server(front, holder, roots, ("Cache-Status", f"detail={tier}"), strays=strays,
                  **options)


def spirula(stack, directory, load):
    node = _start_node(stack, "child", directory)
    return _spirula_server(node, node, "memory")


def _spirula_pair(stack, directory, **settings):
    """A child that keeps nothing, and its parent."""
    parent = _start_node(stack, "parent", directory)
    return _start_node(stack, "child", directory, parent.as_parent(), memory_size=0, store_size=0,
                       **settings), parent


def spirula_over_iscsi(stack, directory, load):
    child, parent = _spirula_pair(stack, directory)
    return _spirula_server(child, parent, "iscsi", settle=lambda: catch_up(parent, [child]))


def spirula_over_http(stack, directory, load):
    return _spirula_server(*_spirula_pair(stack, directory, parent_access="http"), "parent")
