#include "proxy/status/wording.h"
#include "proxy/worker/top_sites.h"
#include "unit.h"

static struct site_tally tally;

TEST(a_heavy_site_stands_out_among_more_sites_than_fit)
{
    char url[400];
    for (int i = 0; i < 20 * TOP_SITES_KEPT; i++) {
        (void)snprintf(url, sizeof url, "http://%0200d.test/", i);
        site_tally_add(&tally, span_of(url), 100);
        if (i >= 10 * TOP_SITES_KEPT)
            site_tally_add(&tally, SPAN("https://late.test:8443/a/b"), 10);
    }
    site_tally_merge(&tally);
    json_t *sites = top_sites_json();
    const json_t *first = json_array_get(sites, 0);
    CU_ASSERT_EQUAL(json_array_size(sites), TOP_SITES_SHOWN);
    CU_ASSERT_STRING_EQUAL(text_at(first, "site"), "late.test:8443");
    CU_ASSERT_EQUAL(number_at(first, "responses"), 10 * TOP_SITES_KEPT);
    CU_ASSERT_EQUAL(number_at(first, "saved_bytes"), 100 * TOP_SITES_KEPT);
    CU_ASSERT_EQUAL(number_at(json_array_get(sites, 1), "saved_bytes"), 100);
    CU_ASSERT_EQUAL(strlen(text_at(json_array_get(sites, 1), "site")), SITE_NAME_MAX);
    json_decref(sites);
}
