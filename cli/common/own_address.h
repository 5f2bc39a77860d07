#pragma once

#include "base/address.h"

/* Where a process on the same host reaches a node that listens on `listen`. */
struct address own_address(struct address listen);
