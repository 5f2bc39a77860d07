"""Other people's servers, each run in the foreground from a folder of its own."""

import os
import shutil
import tempfile
from pathlib import Path

import psutil

from . import processes
from .client import Proxy
from .loopback import free_address, is_listening
from .programs import environment, run, spawn
from .wait import wait_until


class ForeignServer:
    """A subclass gives `command()`, which may write files. Use it in a `with` statement."""

    user = None  # whom the server becomes when root starts it
    env = None

    def __init__(self, address=None):
        self.address = address or free_address()
        self.directory = Path(tempfile.mkdtemp(prefix="spirula-test-"))
        if self.user and os.geteuid() == 0:
            shutil.chown(self.directory, self.user)
        self._popen = None

    def start(self):
        log = self.directory / "output.log"
        self._popen = spawn(*self.command(), log=log, cwd=self.directory, env=self.env)
        self.process = psutil.Process(self._popen.pid)

        def is_up():
            assert self._popen.poll() is None, f"{self._popen.args} ended:\n{log.read_text()}"
            return is_listening(self.address)
        wait_until(is_up, f"{self._popen.args} to listen")
        return self

    def kill(self):
        if self._popen:
            for process in processes.family(self.process):
                processes.kill(process)
            self._popen.wait()
            self._popen = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.directory)


class Squid(ForeignServer, Proxy):
    """`config` comes before the rule that admits clients on loopback."""

    user = "proxy"

    def __init__(self, config="", name="squid"):
        super().__init__()
        self.http = self.address
        self.name = name
        self.config = config
        # It prefixes Squid's shared memory, which two instances must not have in common.
        self._service = "spirula" + "".join(filter(str.isalnum, str(self.address)))

    def command(self):
        path = self.directory / "squid.conf"
        path.write_text(f"""
            http_port {self.http}
            visible_hostname {self.name}
            dns_nameservers {self.http.host}
            pid_filename none
            cache_log /dev/null
            netdb_filename none
            pinger_enable off
            digest_generation off
            {self.config}
            access_log none
            acl loopback src 127.0.0.0/8
            http_access allow loopback
        """)
        return ["squid", "-N", "-d", "1", "-n", self._service, "-f", path]

    def kill(self):
        super().kill()
        for segment in Path("/dev/shm").glob(f"{self._service}-*"):
            segment.unlink()


class Tgtd(ForeignServer):
    """Stands for a host's own tgtd, but with a private management socket."""

    def __init__(self, portal=None):
        super().__init__(portal)
        self.socket = self.directory / "socket.0"  # tgt appends the number
        self.env = environment(TGT_IPC_SOCKET=str(self.socket.with_suffix("")))

    def command(self):
        return ["tgtd", "-f", "--iscsi", f"portal={self.address}"]

    def admin(self, *arguments):
        return run("tgtadm", "--lld", "iscsi", *arguments, env=self.env).stdout
