#include "base/span.h"
#include "proxy/status/overview.h"
#include "unit.h"

#include <stdlib.h>

static bool says(const char *status_text, const char *part)
{
    json_t *status = json_loads(status_text, 0, NULL);
    json_t *overview = overview_of(status);
    char *all = json_dumps(overview, 0);
    bool found = status && all && strstr(all, part);
    free(all);
    json_decref(overview);
    json_decref(status);
    return found;
}

TEST(trouble_is_put_into_words)
{
    CU_ASSERT(says("{\"reload\": {\"error\": null}}", "\"trouble\": []"));
    CU_ASSERT(says("{\"reload\": {\"error\": \"a:3: \\u001b\"}}", "in force: a:3: \\\\x1b"));
    CU_ASSERT(says("{\"reload\": {\"needs_restart\": [\"workers\"]}}", "change to workers"));
    CU_ASSERT(says("{\"draining\": true}", "is stopping"));
    CU_ASSERT(says("{\"role\": \"parent\", \"tgtd\": {\"exported\": false}}", "not exporting"));
    CU_ASSERT(says("{\"role\": \"parent\", \"tgtd\": {\"failure\": \"why\"}}", "read it: why."));
    CU_ASSERT(says("{\"role\": \"parent\", \"tgtd\": {\"warning\": \"small\"}}", "small"));
    CU_ASSERT(says("{\"siblings\": [{\"host\": \"b\", \"state\": \"silent\"}]}", "b is silent"));
}

TEST(members_of_another_shape_count_as_empty)
{
    CU_ASSERT(says("{\"name\": 1, \"stores\": [1, {\"partitions\": {\"a\": []}}], \"parents\": {},"
                   " \"counters\": {\"responses_total{}\": -5}}",
                   "of 0 responses"));
}
