#include "cli/common/admin_client.h"

#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>

#define TIMEOUT_S 2
#define MAX_BODY_SIZE (4 * MIB)

struct call {
    struct event_base *base;
    json_t *answer;
};

static void take_response(struct evhttp_request *request, void *argument)
{
    struct call *call = argument;
    if (request && evhttp_request_get_response_code(request) == HTTP_OK) {
        struct evbuffer *body = evhttp_request_get_input_buffer(request);
        call->answer =
            json_loadb((char *)evbuffer_pullup(body, -1), evbuffer_get_length(body), 0, NULL);
    }
    event_base_loopexit(call->base, NULL);
}

json_t *admin_get_status(const struct address *admin)
{
    char text[ADDRESS_TEXT_SIZE];
    struct call call = {.base = event_base_new()};
    if (!call.base)
        return NULL;
    struct evhttp_connection *connection = evhttp_connection_base_new(
        call.base, NULL, address_format_ip(admin, text), address_port(admin));
    evhttp_connection_set_timeout(connection, TIMEOUT_S);
    evhttp_connection_set_max_body_size(connection, MAX_BODY_SIZE);
    struct evhttp_request *request = evhttp_request_new(take_response, &call);
    evhttp_add_header(evhttp_request_get_output_headers(request), "Host",
                      address_format(admin, text));
    if (evhttp_make_request(connection, request, EVHTTP_REQ_GET, "/status") == 0)
        event_base_dispatch(call.base);
    evhttp_connection_free(connection);
    event_base_free(call.base);
    return call.answer;
}
