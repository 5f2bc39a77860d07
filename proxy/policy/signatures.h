/* Which file of a package repository signs which index. Pure. */
#pragma once

#include "base/text.h"

/* Appends the URL of a file that would list, or be signed by, this index. `rank` counts from 0, in
 * the order in which clients prefer them. False if there is none of that rank. */
bool signature_of_index(struct span url, unsigned rank, struct text *out);
