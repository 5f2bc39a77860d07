"""A QEMU guest with Debian's cloud kernel and the real open-iscsi. It needs neither KVM nor root,
and its network reaches only the loopback ports that it is given."""

import contextlib
import fcntl
import re
import shutil
import tempfile
from pathlib import Path

from .apt import FIXTURES, download
from .programs import ROOT, program, run, spawn
from .wait import PATIENCE

HOST = "10.0.2.100"  # where the guest finds the ports that it may reach
MODULES = ["virtio_pci", "virtio_net", "crc32c_generic", "iscsi_tcp", "sd_mod"]
INIT = f"""#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/usr/bin:/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
modprobe -a {" ".join(MODULES)}
ip link set lo up
ip link set eth0 up
ip address add 10.0.2.15/24 dev eth0
echo InitiatorName=iqn.2025-01.test.spirula:guest >/etc/iscsi/initiatorname.iscsi
echo root:x:0:0::/:/bin/sh >/etc/passwd
touch /etc/iscsi/iscsid.conf
sh -e /script
poweroff -f
"""


def _kernel():
    """A folder with `vmlinuz` and the modules. The first call downloads the package."""
    FIXTURES.mkdir(parents=True, exist_ok=True)
    folder = FIXTURES / "kernel"
    with open(FIXTURES / "kernel.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=FIXTURES) as scratch:
                _unpack_kernel(Path(scratch)).rename(folder)
    return folder


def _unpack_kernel(scratch):
    with download(scratch) as fetch:
        [meta] = fetch("linux-image-cloud-amd64")
        name = run("dpkg-deb", "--field", meta, "Depends").stdout.split()[0]
        [package] = set(fetch(name)) - {meta}
    version = name.removeprefix("linux-image-")
    whole, kept = scratch / "whole", scratch / "kept"
    run("dpkg-deb", "--extract", package, whole)
    run("depmod", "--basedir", whole, version)
    needed = run("modprobe", "--dirname", whole, "--set-version", version, "--show-depends",
                 "--all", *MODULES).stdout
    indexes = [whole / f"lib/modules/{version}/modules.{kind}" for kind in ("dep", "builtin")]
    for path in re.findall(r"insmod (\S+)", needed) + indexes:
        _copy(path, kept / "root" / Path(path).relative_to(whole))
    _copy(whole / f"boot/vmlinuz-{version}", kept / "vmlinuz")
    return kept


def _copy(source, destination):
    destination.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, destination)


def _install(name, root):
    _copy(program(name), root / "usr/bin" / name)
    for library in re.findall(r"(/\S+) \(0x", run("ldd", program(name)).stdout):
        _copy(library, root / library.lstrip("/"))


def _initramfs(directory, script, files):
    root = directory / "root"
    shutil.copytree(_kernel() / "root", root)
    for folder in "proc", "sys", "dev", "etc/iscsi", "run/lock", "var":
        (root / folder).mkdir(parents=True)
    _copy(program("busybox"), root / "bin/busybox")
    _copy(ROOT / "deploy/attach-lun", root / "usr/bin/attach-lun")
    for name in "iscsid", "iscsiadm", "spirula", "spirula-child":
        _install(name, root)
    for name, text in {"init": INIT, "script": script, **files}.items():
        (root / name).write_text(text)
        (root / name).chmod(0o700)
    names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
    run("cpio", "--create", "--format=newc", "--owner=0:0", "-O", directory / "initramfs",
        input=names, cwd=root)
    shutil.rmtree(root)
    return directory / "initramfs"


@contextlib.contextmanager
def guest(directory, script, files, reaches, serves):
    """Runs a shell script in a guest that has `files` (name: text) in its root folder.

    The guest finds each address of `reaches` at HOST, on the same port. Each address of `serves`
    leads to that port of the guest. The console is printed at the end."""
    network = ["user,model=virtio-net-pci,restrict=on,ipv6=off"]
    network += [f"guestfwd=tcp:{HOST}:{port}-cmd:{program('busybox')} nc {host} {port}"
                for host, port in reaches]
    network += [f"hostfwd=tcp:{address}-:{address.port}" for address in serves]
    initramfs, console = _initramfs(directory, script, files), directory / "console.log"
    qemu = spawn("qemu-system-x86_64", "-accel", "tcg", "-m", 512, "-nodefaults", "-no-reboot",
                 "-display", "none", "-serial", "stdio", "-nic", ",".join(network),
                 "-kernel", _kernel() / "vmlinuz", "-initrd", initramfs,
                 "-append", "console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests",
                 log=console)
    try:
        yield qemu
    finally:
        qemu.terminate()
        qemu.wait(PATIENCE)
        initramfs.unlink()
        print(console.read_text(errors="replace"))
