/* Objects and slices as store records. docs/internals/store-format.md gives the layout of their
 * `meta`. */
#pragma once

#include "proxy/storage/object.h"

/* The caller releases the record. */
struct record object_to_record(const struct object *object);
struct record slice_to_record(const struct object *object, uint64_t index, struct bytes data);

/* Fills `parts` with views that borrow the record's references. False if it holds no object. */
bool object_from_record(const struct record *record, struct object_parts *parts);
/* Whether the record is exactly that slice. */
bool record_is_slice(const struct record *record, const struct object *object, uint64_t index);
bool record_holds_slice(const struct record *record); /* of any object */
