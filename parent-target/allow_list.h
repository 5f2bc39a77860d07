#pragma once

#include "base/address.h"
#include "base/text.h"

/* Adds the networks, a line each and none twice, in the forms that tgtd matches correctly. */
void allow_list_format(struct text *lines, const struct network_list *networks);
