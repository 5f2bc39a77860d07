#include "proxy/control/handshake.h"

#include <inttypes.h>

static void set_child_name(struct handshake *handshake, struct span name)
{
    for (size_t i = 0; i < MIN(name.len, sizeof handshake->child_name - 1); i++)
        handshake->child_name[i] =
            (char)(name.at[i] >= ' ' && name.at[i] <= '~' ? name.at[i] : '?');
}

void handshake_begin(struct handshake *handshake, enum role role, const char *name,
                     struct text *output)
{
    *handshake = (struct handshake){.role = role};
    if (role == ROLE_PARENT)
        return;
    set_child_name(handshake, span_of(name));
    control_encode(output, &(struct control_message){.type = CONTROL_HELLO,
                                                     .version = CONTROL_VERSION,
                                                     .data = span_of(handshake->child_name)});
}

static bool take_hello(struct handshake *handshake, const struct control_message *hello,
                       struct error *error)
{
    if (hello->type != CONTROL_HELLO)
        return fail(error, "a message of type %d came before the hello", hello->type);
    if (hello->version != CONTROL_VERSION)
        return fail(error, "the child speaks control protocol %" PRIu64 " and the parent %d",
                    hello->version, CONTROL_VERSION);
    set_child_name(handshake, hello->data);
    return true;
}

static bool take_answer(const struct control_message *answer, struct error *error)
{
    if (answer->type == CONTROL_REFUSAL)
        return fail(error, "refused: %.*s", SPAN_ARGS(answer->data));
    return answer->type == CONTROL_WELCOME ||
           fail(error, "a message of type %d came before the welcome", answer->type);
}

bool handshake_finish(struct handshake *handshake, const struct control_message *message,
                      struct text *output, struct error *error)
{
    if (handshake->role == ROLE_CHILD)
        return take_answer(message, error);
    bool welcome = take_hello(handshake, message, error);
    control_encode(output,
                   &(struct control_message){.type = welcome ? CONTROL_WELCOME : CONTROL_REFUSAL,
                                             .data = span_of(welcome ? "" : error->text)});
    return welcome;
}
