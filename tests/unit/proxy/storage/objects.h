#pragma once

#include "proxy/storage/object.h"

/* A fresh 200 with these extra field lines. A body that fits in the object is made of 'x'. */
struct object *make_object(const char *url, const char *fields, uint64_t length);
