#include "../storage/objects.h"
#include "proxy/lease/leases.h"
#include "unit.h"

#define URL "http://example.org/page"

static const struct config config = {
    .lease_min = 10000, .lease_max = 10000, .lease_poll_interval = 1000};

TEST(a_lease_is_polled_once_a_reload_has_made_its_rule_polled)
{
    struct leases *leases = leases_new(&config);
    struct object *object = make_object(URL, "", 1);
    struct ask ask = {0};
    struct text url = {0};
    struct text fields = {0};
    text_add(&ask.url, SPAN(URL));
    text_add(&ask.raw, SPAN("GET " URL " HTTP/1.0\r\n\r\n"));
    CU_ASSERT(!ask_parse(&ask));

    object->parts.leasing = LEASING_ANNOUNCED;
    CU_ASSERT(leases_grant(leases, object, &ask, 0) == 10000);
    CU_ASSERT(!leases_next_poll(leases, 5000, &url, &fields));

    object->parts.leasing = LEASING_POLLED;
    CU_ASSERT(leases_grant(leases, object, &ask, 20000) == 30000);
    CU_ASSERT(leases_next_poll(leases, 21000, &url, &fields));
    CU_ASSERT(span_equal(text_span(&url), SPAN(URL)));

    text_free(&url);
    text_free(&fields);
    ask_free(&ask);
    object_release(object);
    leases_free(leases);
}
