"""A child does not wait for its parent's directory."""

import contextlib
import shutil
import socket
import socketserver
import threading

from harness import spirula, wait_until

JOURNAL = 20480


class Gate(socketserver.ThreadingTCPServer):
    """Relays to a portal, and holds a connection from where `mark` comes back until `opened`."""

    daemon_threads = True

    def __init__(self, portal, mark):
        super().__init__((portal.host, 0), None)
        self.portal, self.mark = portal, mark
        self.reached, self.opened = threading.Event(), threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def finish_request(self, request, client_address):
        with socket.create_connection((self.portal.host, self.portal.port)) as target:
            threading.Thread(target=self.relay, args=[request, target], daemon=True).start()
            self.relay(target, request)

    def relay(self, source, sink):
        seen = b""
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                seen = seen[-len(self.mark):] + data
                if self.mark in seen:
                    self.reached.set()
                    self.opened.wait()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def close(self):
        self.opened.set()
        self.shutdown()
        self.server_close()


def test_a_child_serves_while_its_replica_loads(start_node, configure_node, origin, cleanup):
    parent = start_node("parent")
    store, portal = parent.directory / "store", parent.settings["iscsi_listen"]
    early, late = origin.object(), origin.object()
    parent.fetch(early)
    parent.fetch(late)
    wait_until(lambda: late.url in spirula("store", "ls", "--config", parent.config).stdout,
               "the journal")
    with store.open("rb") as file:
        gate = Gate(portal, mark=file.read(JOURNAL + 32)[JOURNAL:])
    cleanup.callback(gate.close)
    child = configure_node("child", parent.as_parent().replace(
        f'iscsi_port = "{portal.port}"', f'iscsi_port = "{gate.server_address[1]}"'))
    shutil.copy(parent.settings["secret_file"], child.settings["secret_file"])
    child.start(ready=False)
    wait_until(gate.reached.is_set, "the child to read the journal")

    assert [child.fetch(early).detail for _ in range(2)] == ["parent", "memory"]
    assert child.fetch(origin.object()).detail == "parent"
    assert child.metric("replica_loads_total") == 1 and not child.status()["ready"]

    gate.opened.set()
    wait_until(lambda: child.status()["ready"], "the replica to load")
    assert child.fetch(late).detail == "iscsi"
    assert len(early.requests) == len(late.requests) == 1
