/* The rules that ship for package managers. An index and its signature are separate URLs, so any
 * lifetime at all could pair an old one with a new one. Packages never change under one name. */
#include "proxy/site/rule.h"

#include <string.h>

#define IMMUTABLE .lifetime_s = 30 * 86400
#define INDEX .caching = CACHING_REVALIDATE

static const struct rule apt[] = {
    {"*/dists/*/by-hash/*", IMMUTABLE},
    {"*/pool/*.deb", IMMUTABLE},
    {"*/pool/*.udeb", IMMUTABLE},
    {"*/pool/*.ddeb", IMMUTABLE},
    {"*/pool/*.dsc", IMMUTABLE},
    {"*/pool/*.tar.*", IMMUTABLE},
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
    {"*/Packages/*.rpm", IMMUTABLE},
    {"*/drpms/*.drpm", IMMUTABLE},
};

static const struct rule pypi[] = {
    {"*/packages/*-*.whl", IMMUTABLE},
    {"*/packages/*-*.whl.metadata", IMMUTABLE},
    {"*/packages/*/*/*/*-*.tar.gz", IMMUTABLE},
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
