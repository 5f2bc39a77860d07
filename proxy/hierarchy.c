#include "proxy/hierarchy.h"

#include "proxy/http/fields.h"

bool comes_from_spirula(const struct http_head *request)
{
    struct member_walk walk = {.head = request, .id = FIELD_VIA};
    struct span last = {0};
    for (struct span member; http_next_member(&walk, &member);)
        last = member;
    return span_contains(last, SPAN(VIA_PRODUCT));
}

bool is_unshareable_notice(const struct http_head *response)
{
    return response->status == 102 && span_equal(response->reason, SPAN("Unshareable"));
}
