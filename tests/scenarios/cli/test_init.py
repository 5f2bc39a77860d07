"""`spirula init`: from nothing to a running parent and child."""

import shutil
import stat

import pytest

from harness import spirula
from harness.journal import catch_up


def init(role, folder, *options, check=True):
    return spirula("init", role, "--output", folder / f"{role}.conf", "--state-dir", folder,
                   *options, check=check)


def rewrite_with_init(node, *options):
    """Replaces the harness's config, keeping only the addresses that it chose."""
    kept = [key for key in node.settings if key.endswith("_listen") or key == "allow_destinations"]
    settings = [word for key in kept for word in ("--set", f"{key}={node.settings[key]}")]
    return init(node.role, node.directory, "--force", "--store-size", "256 MB", *settings, *options)


def test_the_written_configs_serve_a_parent_hit(configure_node, origin):
    parent, child = configure_node("parent"), configure_node("child")
    steps = rewrite_with_init(parent, "--children", "192.0.2.0/24").stdout
    assert f"spirula check --config {parent.config}" in steps
    assert parent.config.read_text().count("= 127.0.0.0/8, ::1, 192.0.2.0/24\n") == 2
    secret = parent.directory / "secret"
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert secret.read_text().strip() not in steps

    steps = rewrite_with_init(child, "--parent", parent.http).stdout
    assert "allow_clients" in steps and f"COPY {child.directory}/secret" in steps
    shutil.copy(secret, child.directory)
    ports = "".join(f"{name}_port = {parent.settings[f'{name}_listen'].port} "
                    for name in ("iscsi", "control"))
    child.config.write_text(child.config.read_text().replace("http_port", ports + "http_port"))

    resource = origin.object()
    parent.start().fetch(resource)
    parent.wait_holds(resource.url)
    catch_up(parent, [child.start()])
    assert child.fetch(resource).detail == "iscsi"
    assert child.logged(resource.url)


def test_a_config_is_replaced_only_by_force_and_the_secret_never(tmp_path):
    folder = tmp_path / "it's new #1"
    init("parent", folder)
    before = {path: path.read_text() for path in folder.iterdir()}
    refused = init("parent", folder, "--store-size", "1T", check=False)
    assert (refused.returncode, "--force" in refused.stderr) == (1, True)
    assert {path: path.read_text() for path in folder.iterdir()} == before
    init("parent", folder, "--store-size", "1T", "--force")
    assert "store_size = 1T\n" in (folder / "parent.conf").read_text()
    assert (folder / "secret").read_text() == before[folder / "secret"]


@pytest.mark.parametrize("role, options, cause", [
    ("sibling", [], "the parent or a child"),
    ("child", [], "needs --parent"),
    ("child", ["--parent", "http://main/"], "takes a host name or an address"),
    ("parent", ["--sibling", "a"], "only a child"),
    ("parent", ["--allow", "10.0.0.0/33"], '"10.0.0.0/33" is not an IP address or a network'),
    ("parent", ["--store-size", "lots"], 'init: store_size: "lots" is not a size'),
    ("parent", ["--set", "memory_sise=1G"], "did you mean memory_size?"),
])
def test_a_bad_argument_is_named_and_nothing_is_written(tmp_path, role, options, cause):
    result = init(role, tmp_path, *options, check=False)
    assert result.returncode != 0 and cause in result.stderr
    assert not list(tmp_path.iterdir())
