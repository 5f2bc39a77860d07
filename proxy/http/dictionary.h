/* Structured-field dictionaries (RFC 8941), read as far as cache directives need. */
#pragma once

#include "base/span.h"

struct dictionary_member {
    struct span key;
    struct span value; /* as written, without parameters; empty stands for true */
};

/* Takes one member, and the comma after it. False if the dictionary is malformed. */
bool dictionary_take(struct span *rest, struct dictionary_member *member);
