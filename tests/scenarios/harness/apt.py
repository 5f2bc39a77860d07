"""Real Debian packages in a local repository, and the real apt-get in a root of its own."""

import contextlib
import fcntl
import getpass
import os
import shutil
import tempfile

from .programs import ROOT, environment, run

FIXTURES = ROOT / "build" / "fixtures"
PACKAGES = """
    base-files base-passwd bash bc bzip2 cpio cron dash debconf debianutils diffutils dmsetup ed
    file findutils gawk grep gzip hello hostname jq kmod less libacl1 libattr1 libbz2-1.0 libffi8
    libgmp10 liblz4-1 libpopt0 libreadline8 libzstd1 logrotate lsof m4 make mawk nano ncurses-base
    ncurses-bin netbase patch procps psmisc readline-common sed sensible-utils tar time tree unzip
    zip zlib1g zstd fonts-noto-cjk
""".split()  # the last is over 50 MB


def repository():
    """A flat repository of PACKAGES. The first call downloads them from the host's apt sources."""
    FIXTURES.mkdir(parents=True, exist_ok=True)
    folder = FIXTURES / "debs"
    with open(FIXTURES / "debs.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "Release").exists():
            _fill(folder)
    return folder


@contextlib.contextmanager
def download(folder):
    """Gives fetch(*packages), which downloads from the host's apt sources and returns all the
    packages that `folder` then holds."""
    with tempfile.TemporaryDirectory() as lists:
        os.mkdir(f"{lists}/partial")
        # Lists of our own, as the host's may be stale or absent. The host's proxy applies.
        options = ["-o", f"Dir::State::Lists={lists}", "-o", "Dir::Cache::pkgcache=", "-o",
                   "Dir::Cache::srcpkgcache=", "-o", f"APT::Sandbox::User={getpass.getuser()}"]
        run("apt-get", *options, "update", env=os.environ, timeout=600, check=False)

        def fetch(*packages):
            run("apt-get", *options, "download", *packages, env=os.environ, timeout=600, cwd=folder)
            return list(folder.glob("*.deb"))
        yield fetch


def _fill(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    with download(folder) as fetch:
        fetch(*PACKAGES)
    for deb in folder.glob("*.deb"):
        deb.rename(folder / f"{deb.name.partition('_')[0]}.deb")
    (folder / "Packages").write_text(run("apt-ftparchive", "packages", ".", cwd=folder).stdout)
    (folder / "Release").write_text(run("apt-ftparchive", "release", ".", cwd=folder).stdout)


class Apt:
    """apt-get with none of the host's settings, one source, and a node as its proxy."""

    def __init__(self, root, source, proxy):
        self.root = root
        for folder in ["etc/apt/apt.conf.d", "etc/apt/preferences.d", "var/lib/apt/lists/partial",
                       "var/cache/apt/archives/partial", "downloads"]:
            (root / folder).mkdir(parents=True)
        (root / "status").touch()
        (root / "etc/apt/sources.list").write_text(f"deb [trusted=yes] {source} ./\n")
        (root / "apt.conf").write_text(f"""
            Dir "{root}/";
            Dir::State::status "{root}/status";
            APT::Sandbox::User "{getpass.getuser()}";
            Acquire::http::Proxy "http://{proxy.http}";
            Acquire::Languages "none";
            Acquire::Retries "0";
        """)

    def get(self, *arguments):
        return run("apt-get", *arguments, cwd=self.root / "downloads",
                   env=environment(APT_CONFIG=str(self.root / "apt.conf")))

    def download(self, packages):
        """Returns the files. apt-get fails on any whose hashes differ from the index's."""
        self.get("update", "--error-on=any")
        self.get("download", *packages)
        return list((self.root / "downloads").glob("*.deb"))
