"""Starters for the other caches, each tuned for the workload at hand."""

import os
import shutil
import tempfile
from pathlib import Path

from harness import KIB, MIB, run, wait_until
from harness.client import Proxy
from harness.foreign import ForeignServer, Squid
from harness.programs import environment
from server import Server

DISK_MB = 2048


def _squid_config(workload):
    return f"""
        cache_mem {workload.memory // MIB} MB
        maximum_object_size 64 MB
        maximum_object_size_in_memory 64 MB
        read_ahead_gap 1 MB
        pipeline_prefetch 16
        client_idle_pconn_timeout 1 hour
        server_idle_pconn_timeout 1 hour
        client_db off
    """


class DiskSquid(Squid):
    def command(self):
        self.config += f"cache_dir aufs {self.directory}/cache {DISK_MB} 4 64\n"
        command = super().command()
        run(*command, "-z")
        return command


def squid(stack, directory, workload, origin):
    kind = DiskSquid if workload.on_disk else Squid
    server = stack.enter_context(kind(_squid_config(workload)))
    return Server(server, server, [server.process], ("X-Cache", _verdict(workload)))


def squid_hierarchy(stack, directory, workload, origin):
    """The parent answers from memory, and in clear."""
    parent = stack.enter_context(Squid(_squid_config(workload), "parent"))
    options = "no-query default no-digest no-netdb-exchange standby=32 proxy-only"
    child = stack.enter_context(Squid(f"""{_squid_config(workload)}
        cache_peer {parent.http.host} parent {parent.http.port} 0 {options}
        never_direct allow all
    """, "child"))
    return Server(child, parent, [child.process, parent.process], ("X-Cache", "MISS from child"))


def _verdict(workload):
    return "MISS" if workload.misses else "HIT"


class Peer(ForeignServer, Proxy):
    """It is spared marking its hits, since the origin's count tells them from misses."""

    def __init__(self, workload, origin):
        super().__init__()
        self.http = self.address
        self.workload, self.origin = workload, origin

    @classmethod
    def starter(cls, stack, directory, workload, origin):
        server = stack.enter_context(cls(workload, origin))
        wait_until(lambda: server.get(f"http://{origin.address}/").status == 200, "an answer")
        return Server(server, server, [server.process], ("Content-Type", "octet-stream"))


class Nginx(Peer):
    """It has no memory tier, but the kernel's page cache. Misses go to a tmpfs."""

    user = "www-data"

    def __init__(self, workload, origin):
        super().__init__(workload, origin)
        self.cache = Path(tempfile.mkdtemp(dir="/dev/shm" if workload.misses else self.directory))
        self.cache.chmod(0o777)

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.cache)
        super().__exit__()

    def command(self):
        workload = self.workload
        path = self.directory / "nginx.conf"
        temporary = "".join(f"{kind}_temp_path {kind};"
                            for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
        # A small body costs less in one write with its head than in a sendfile of its own.
        sending = f"sendfile {'on' if workload.size > 32 * KIB else 'off'};"
        open_files = "open_file_cache max=17000 inactive=1h; open_file_cache_valid 1h;"
        path.write_text(f"""
            daemon off; user {self.user}; pid nginx.pid;
            worker_processes 1; worker_rlimit_nofile 19000;
            events {{ worker_connections 1024; }}
            http {{
                access_log off; {temporary} {sending}
                {"aio threads;" if workload.memory_cap else ""}
                {"" if workload.misses else open_files}
                keepalive_requests 1000000000; keepalive_timeout 1h;
                proxy_cache_path {self.cache} keys_zone=objects:128m inactive=1h use_temp_path=off;
                upstream origin {{
                    server {self.origin.address}; keepalive 128; keepalive_requests 1000000000;
                }}
                server {{
                    listen {self.http};
                    location / {{
                        proxy_pass http://origin;
                        proxy_http_version 1.1; proxy_set_header Connection "";
                        proxy_buffer_size 8k; proxy_buffers 16 8k;
                        proxy_cache objects;
                    }}
                }}
            }}
        """)
        return ["nginx", "-e", "stderr", "-p", self.directory, "-c", path]


class Varnish(Peer):
    """With a store on disk it has no memory tier either: the file is mapped."""

    def command(self):
        storage = (f"file,{self.directory}/store,{DISK_MB}M" if self.workload.on_disk
                   else f"malloc,{self.workload.memory}")
        logged = ("Begin End Timestamp Link ReqStart ReqMethod ReqURL ReqProtocol ReqHeader "
                  "ReqUnset ReqAcct RespProtocol RespStatus RespReason RespHeader RespUnset "
                  "VCL_call VCL_return Hit Filters BereqMethod BereqURL BereqProtocol BereqHeader "
                  "BereqAcct BerespProtocol BerespStatus BerespReason BerespHeader BackendOpen "
                  "BackendClose TTL Storage Fetch_Body Length VCL_use").split()
        # Its shared-memory log cannot be turned off, only emptied and kept off the disk.
        self.work = Path(tempfile.mkdtemp(dir="/dev/shm"))
        return ["varnishd", "-F", "-j", "none", "-n", self.work, "-a", self.http, "-T", "none",
                "-b", self.origin.address, "-s", storage, "-l", "1m", "-p", "thread_pools=1",
                "-p", "thread_pool_min=200", "-p", "timeout_idle=3600",
                "-p", "vsl_mask=" + ",".join(f"-{tag}" for tag in logged)]

    def __exit__(self, *_):
        super().__exit__()
        shutil.rmtree(self.work)


class TrafficServer(Peer):
    user = "trafficserver"

    def command(self):
        records = {
            "http.server_ports": f"{self.http.port}:ip-in={self.http.host}",
            "exec_thread.autoconfig": 0, "exec_thread.limit": 1, "exec_thread.affinity": 0,
            "url_remap.remap_required": 0, "reverse_proxy.enabled": 0,
            "log.logging_enabled": 0, "http.wait_for_cache": 1, "http.enable_http_stats": 0,
            "http.keep_alive_no_activity_timeout_in": 3600,
            "cache.ram_cache.size": self.workload.memory, "cache.ram_cache.use_seen_filter": 0,
            "cache.min_average_object_size": 4096, "admin.user_id": self.user,
            "crash_log_helper": "NULL", "dns.nameservers": self.http.host,
            "dns.resolv_conf": "NULL",
        }
        types = {int: "INT", str: "STRING"}
        folders = ["sysconf", "data", "localstate", "runtime", "log", "cache"]
        files = {
            "records.config": "".join(
                f"CONFIG proxy.config.{key} {types[type(value)]} {value}\n"
                for key, value in records.items()),
            "storage.config": f"{self.directory} {DISK_MB}M\n",
            "ip_allow.yaml": "ip_allow:\n- {apply: in, ip_addrs: 127.0.0.0/8, action: allow}\n",
            "remap.config": "",
            "runroot.yaml": "prefix: /usr\n" + "".join(
                f"{folder}dir: {self.directory}\n" for folder in folders),
        }
        for name, text in files.items():
            (self.directory / name).write_text(text)
        self.env = environment(TS_RUNROOT=str(self.directory))
        return ["traffic_server"]

    def start(self):
        """It moves its threads to every core, whatever it was started on."""
        super().start()
        self.get(f"http://{self.origin.address}/")
        for thread in self.process.threads():
            os.sched_setaffinity(thread.id, os.sched_getaffinity(0))
        return self
