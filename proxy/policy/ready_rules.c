/* The rules that ship for package managers. An index and its signature are separate URLs, so any
 * lifetime at all could pair an old one with a new one. A package never changes under a name
 * that holds its version. */
#include "proxy/policy/rule.h"

#include "proxy/policy/versioned_names.h"

#include <string.h>

#define IMMUTABLE_IF(test) .lifetime_s = 30 * 86400, .is_versioned = (test)
#define INDEX .caching = CACHING_INDEX

static const struct rule apt[] = {
    {"*/dists/*/by-hash/*", IMMUTABLE_IF(is_hex_digest)},
    {"*/pool/*.deb", IMMUTABLE_IF(is_versioned_deb)},
    {"*/pool/*.udeb", IMMUTABLE_IF(is_versioned_deb)},
    {"*/pool/*.ddeb", IMMUTABLE_IF(is_versioned_deb)},
    {"*/pool/*.dsc", IMMUTABLE_IF(is_versioned_debian_source)},
    {"*/pool/*.tar.*", IMMUTABLE_IF(is_versioned_debian_source)},
    {"*/dists/*", INDEX},
    {"*/InRelease", INDEX},
    {"*/Release", INDEX},
    {"*/Release.gpg", INDEX},
    {"*/Packages", INDEX},
    {"*/Packages.*", INDEX},
    {"*/Sources", INDEX},
    {"*/Sources.*", INDEX},
};

static const struct rule dnf[] = {
    {"*/repodata/*", INDEX},
    {"*/Packages/*.rpm", IMMUTABLE_IF(is_versioned_rpm)},
    {"*/drpms/*.drpm", IMMUTABLE_IF(is_versioned_rpm)},
};

static const struct rule pypi[] = {
    {"*/packages/*.whl", IMMUTABLE_IF(is_versioned_wheel)},
    {"*/packages/*.whl.metadata", IMMUTABLE_IF(is_versioned_wheel)},
    {"*/packages/*/*/*/*.tar.gz", IMMUTABLE_IF(is_versioned_sdist)},
    {"*/simple/", INDEX},
    {"*/simple/*/", INDEX},
};

const struct rule_set *ready_rule_set(const char *name)
{
    static const struct rule_set sets[] = {
        {"apt", apt, COUNT_OF(apt)},
        {"dnf", dnf, COUNT_OF(dnf)},
        {"pypi", pypi, COUNT_OF(pypi)},
    };
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        if (strcmp(sets[i].name, name) == 0)
            return &sets[i];
    }
    return NULL;
}
