#include "../http/messages.h"
#include "proxy/policy/signatures.h"

TEST(an_index_names_the_files_that_could_sign_it)
{
    const struct {
        const char *index;
        unsigned rank;
        const char *signature;
    } rows[] = {
        {"http://a/dists/s/main/binary-all/Packages.xz", 0, "http://a/dists/s/InRelease"},
        {"http://a/dists/s/main/binary-all/Packages.xz", 1, "http://a/dists/s/Release"},
        {"http://a/dists/s/main/binary-all/Packages.xz", 2, ""},
        {"http://a/dists/s/Release.gpg", 0, "http://a/dists/s/Release"},
        {"http://a/dists/s/InRelease", 0, ""},
        {"http://a/flat/Packages?x=/y", 0, "http://a/flat/InRelease"},
        {"http://a/repodata/repomd.xml.asc", 0, "http://a/repodata/repomd.xml"},
        {"http://a/repodata/repomd.xml", 0, ""},
        {"http://a/repodata/0123456789abcdef0123456789abcdef-primary.xml.gz", 0, ""},
        {"http://a/simple/tool/", 0, ""},
    };
    for (EACH(row, rows)) {
        struct text signature = {0};
        bool found = signature_of_index(span_of(row->index), row->rank, &signature);
        expect_number(row->index, found, *row->signature != '\0');
        expect_text(row->index, &signature, row->signature);
    }
}
