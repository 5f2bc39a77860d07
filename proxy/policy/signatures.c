#include "proxy/policy/signatures.h"

#include "proxy/http/syntax.h"

#define SHORTEST_DIGEST 32

static bool starts_with_digest(struct span name)
{
    size_t digits = 0;
    while (digits < name.len && hex_value(name.at[digits]) >= 0)
        digits++;
    return digits >= SHORTEST_DIGEST;
}

/* In a flat repository, the indexes lie beside the signature. */
static struct span suite_of(struct span folder)
{
    struct span dists = SPAN("/dists/");
    const char *found = memmem(folder.at, folder.len, dists.at, dists.len);
    struct span rest =
        found ? span_skip(folder, (size_t)(found - folder.at) + dists.len) : SPAN("");
    span_cut(&rest, '/');
    return (struct span){folder.at, folder.len - rest.len};
}

static const char *signature_name(struct span *folder, struct span name, unsigned rank)
{
    static const char *const of_apt[] = {"InRelease", "Release"};
    if (span_ends_with(*folder, SPAN("/repodata/")))
        return rank || span_equal(name, SPAN("repomd.xml")) || starts_with_digest(name)
                   ? NULL
                   : "repomd.xml";
    if (span_equal(name, SPAN("Release.gpg")))
        return rank ? NULL : "Release";
    if (!name.len || span_ends_with(name, SPAN("Release")) || rank >= COUNT_OF(of_apt))
        return NULL;
    *folder = suite_of(*folder);
    return of_apt[rank];
}

bool signature_of_index(struct span url, unsigned rank, struct text *out)
{
    struct span folder = span_cut(&url, '?');
    struct span path = folder;
    while (folder.len && folder.at[folder.len - 1] != '/')
        folder.len--;
    const char *name = signature_name(&folder, span_skip(path, folder.len), rank);
    if (!name)
        return false;
    text_add(out, folder);
    text_add(out, span_of(name));
    return true;
}
