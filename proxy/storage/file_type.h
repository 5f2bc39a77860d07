/* Which partition of a store a response belongs to. Pure. */
#pragma once

#include "blockstore/replacement/settings.h"

/* By Content-Type, and by the URL's extension when that is missing or malformed. */
enum file_type file_type_of(struct span content_type, struct span url);
