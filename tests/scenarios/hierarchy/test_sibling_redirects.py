"""A mirror site that sends its client to the sibling that has the object."""

import pytest

from harness.icp import start_site
from harness.node import section


@pytest.mark.parametrize("query, mark", [("", "?"), ("?a=b", "&")])
def test_a_client_is_redirected_once_at_most(configure_node, origin, query, mark):
    mirror = section("mirror", "/pub", origin=origin.url("/"), redirect_to_sibling="yes")
    holder, asker, third = start_site(configure_node, 3, mirror, store_size=0)
    resource = origin.object(path=f"/one{query}")
    path, host = f"/pub/one{query}", {"Host": "cache.test"}
    marked = f"{path}{mark}spirula-redirected"
    assert holder.get(path, host).body == resource.body
    holder.wait_holds(resource.url)

    response = asker.get(path, host)
    assert (response.status, response.headers["Location"]) == (307, f"http://{holder.http}{marked}")
    assert asker.metric("sibling_redirects_total") == 1
    for node, detail in (holder, "memory"), (asker, "sibling"):
        response = node.get(marked, host)
        assert (response.body, response.detail) == (resource.body, detail)
    assert third.get(path, {**host, "Cookie": "a=b"}).body == resource.body
    assert len(origin.requests) == 1
