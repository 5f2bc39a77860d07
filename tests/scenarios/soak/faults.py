"""What the soak does to its site. Each fault is mended before the next begins."""

import contextlib
import errno
import itertools
import os
import signal
import time

import psutil

from harness import MIB, wait_until
from harness.node import section
from harness.processes import kill


class Faults:
    def __init__(self, site, steady, disk, chance):
        self._site, self._steady, self._disk, self._chance = site, steady, disk, chance
        self._configs = {node: node.config.read_text() for node in site.nodes}
        self._mortals = [node for node in site.children if node is not steady]
        self.kinds = [self.good_reloads, self.bad_reload, self.rotate_logs, self.kill_child,
                      self.kill_parent, self.kill_tgtd, self.partition]
        if disk:
            self.kinds.append(self.full_disk)

    def rounds(self):
        """Every kind once in each round, in a new order."""
        return itertools.chain.from_iterable(
            self._chance.sample(self.kinds, len(self.kinds)) for _ in itertools.count())

    def _let_it_last(self):
        time.sleep(self._chance.uniform(1, 6))

    def _variant(self, node):
        """The node's config with other rules, and at a child perhaps other peers."""
        text = self._configs[node]
        if node.role == "child":
            peers = [other.as_sibling() for other in self._site.children if other is not node]
            for peer in [*peers, self._site.relays[node].as_parent]:
                text = text.replace(peer, "") if self._chance.random() < 0.2 else text
            text += f'cooperation = {self._chance.choice(["icp", "icp", "hash"])}\n'
        else:
            text += f'allow_children = "127.0.0.0/8, 192.0.2.{self._chance.randrange(256)}"\n'
        if self._chance.random() < 0.2:
            text += section("rule", f"http://*/object-{self._chance.randrange(10)}*",
                            cache=self._chance.choice(["never", "revalidate"]))
        return text

    def good_reloads(self):
        for node in [self._steady] * 8 + self._site.nodes:
            assert node.reload(self._variant(node)) is None, node.log()[-2000:]
            time.sleep(0.2)
        for node, text in self._configs.items():
            assert node.reload(text) is None, node.log()[-2000:]

    def bad_reload(self):
        mistakes = ["no_such_option = 1\n", "client_timeout = soon\n", 'rule "http://a/*" {\n',
                    section("mirror", "/m", origin="not a URL")]
        for node, text in self._configs.items():
            assert node.reload(text + self._chance.choice(mistakes)), f"{node} took a bad config"
            node.config.write_text(text)

    def rotate_logs(self):
        for node in self._site.nodes:
            node.access_log_path.replace(node.access_log_path.with_suffix(".old"))
            node.process.send_signal(signal.SIGUSR1)
            wait_until(node.access_log_path.exists, f"{node} to reopen its log")

    def _crash(self, node):
        """Now and then the store goes too, which leaves a sparse one for a full disk to refuse."""
        node.crash()
        self._let_it_last()
        if self._chance.random() < 0.25:
            node.settings["store"].unlink()
        node.start(ready=node.role == "parent")

    def kill_child(self):
        self._crash(self._chance.choice(self._mortals))

    def kill_parent(self):
        self._crash(self._site.parent)

    def kill_tgtd(self):
        parent = self._site.parent
        pid = parent.status()["tgtd"]["pid"]
        kill(psutil.Process(pid))
        wait_until(lambda: (tgtd := parent.status()["tgtd"])["exported"]
                   and tgtd["pid"] not in (0, pid), "another tgtd")
        parent.note_offspring()

    def partition(self):
        with contextlib.ExitStack() as cuts:
            for node in self._chance.sample(self._site.children, self._chance.randint(1, 3)):
                cuts.enter_context(self._site.relays[node].cut())
            self._let_it_last()

    def full_disk(self):
        ballast = self._disk / "ballast"
        with open(ballast, "wb", buffering=0) as file:
            for step in 16 * MIB, MIB // 4, 4096:
                try:
                    while True:
                        os.posix_fallocate(file.fileno(), ballast.stat().st_size, step)
                except OSError as error:
                    assert error.errno == errno.ENOSPC, error
        self._let_it_last()
        ballast.unlink()
