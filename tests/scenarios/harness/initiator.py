"""A plain iSCSI initiator, through libiscsi's blocking calls."""

import ctypes
import re
from typing import NamedTuple
from urllib.parse import urlsplit

from .loopback import Address
from .programs import environment, run, spirula
from .wait import PATIENCE

_NORMAL_SESSION = 2


def portal(node):
    return Address.parse(urlsplit(node.iscsi).netloc)


class Login(NamedTuple):
    user: str
    password: str
    target_user: str
    target_password: str


def chap_login(node):
    """What `spirula chap` prints."""
    lines = spirula("chap", "--config", node.config).stdout.splitlines()
    return Login(*(line.split()[-1] for line in lines))


def iscsi_tool(name, node, login=()):
    """Runs one of libiscsi's programs on a parent's LUN."""
    keys = ["USERNAME", "PASSWORD", "TARGET_USERNAME", "TARGET_PASSWORD"]
    secrets = {f"LIBISCSI_CHAP_{key}": value for key, value in zip(keys, login)}
    return run(name, node.iscsi, env=environment(**secrets), check=False)


class Initiator:
    """A session with a parent's LUN. Commands return None, or libiscsi's words for the failure."""

    def __init__(self, node):
        login = chap_login(node)
        capacity = iscsi_tool("iscsi-readcapacity16", node, login).stdout
        self.block_size = int(re.search(r"LOGICAL BLOCK LENGTH IN BYTES:(\d+)", capacity)[1])
        _, target, lun = urlsplit(node.iscsi).path.split("/")
        self._lun = int(lun)
        library = self._library = ctypes.CDLL("libiscsi.so.7")
        library.iscsi_create_context.restype = ctypes.c_void_p
        library.iscsi_get_error.restype = ctypes.c_char_p
        for command in library.iscsi_read10_sync, library.iscsi_write10_sync:
            command.restype = ctypes.POINTER(ctypes.c_int)  # a task begins with its status
        self._context = ctypes.c_void_p(library.iscsi_create_context(b"iqn.2025-01.test:plain"))
        library.iscsi_set_timeout(self._context, PATIENCE)
        library.iscsi_set_targetname(self._context, target.encode())
        library.iscsi_set_session_type(self._context, _NORMAL_SESSION)
        library.iscsi_set_initiator_username_pwd(self._context, *map(str.encode, login[:2]))
        library.iscsi_set_target_username_pwd(self._context, *map(str.encode, login[2:]))
        failed = library.iscsi_full_connect_sync(self._context, str(portal(node)).encode(),
                                                 self._lun)
        assert not failed, self._error()

    def read_block(self, block):
        return self._outcome(self._library.iscsi_read10_sync(
            self._context, self._lun, block, self.block_size, self.block_size, 0, 0, 0, 0, 0))

    def write_block(self, block, data):
        return self._outcome(self._library.iscsi_write10_sync(
            self._context, self._lun, block, data, len(data), self.block_size, 0, 0, 0, 0, 0))

    def close(self):
        self._library.iscsi_destroy_context(self._context)

    def _outcome(self, task):
        assert task, self._error()
        error = self._error() if task[0] else None
        self._library.scsi_free_scsi_task(task)
        return error

    def _error(self):
        return self._library.iscsi_get_error(self._context).decode()
