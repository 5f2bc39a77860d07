"""Watching and ending the processes that a test started."""

import contextlib
import re

import psutil

from .wait import PATIENCE, wait_until

_CRASH = re.compile(r"^.*(?:\w+Sanitizer|runtime error:|Assertion .* failed)", re.MULTILINE)


def is_alive(process):
    """A killed process holds its sockets and locks until its last thread has gone."""
    try:
        return process.is_running() and (
            process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
    except psutil.NoSuchProcess:
        return False


def family(process):
    """The process and its descendants."""
    try:
        return [process, *process.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def wait_gone(process, timeout=PATIENCE):
    wait_until(lambda: not is_alive(process), f"process {process.pid} to end", timeout)


def kill(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        process.kill()
    wait_gone(process)


def sweep(processes):
    """Kills those that should have ended by now, and returns a complaint for each."""
    complaints = []
    for process in processes:
        try:
            wait_gone(process, timeout=3)
        except AssertionError:
            complaints.append(f"{process} was left running")
            kill(process)
    return complaints


@contextlib.contextmanager
def frozen(process):
    """Holds a process with SIGSTOP."""
    process.suspend()
    try:
        wait_until(lambda: process.status() == psutil.STATUS_STOPPED, "SIGSTOP to take hold")
        yield
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.resume()


def crash_reports(log):
    """The sanitizer report or failed assertion in a log's text, as a list of none or one."""
    found = _CRASH.search(log)
    return [log[found.start():found.start() + 6000]] if found else []
