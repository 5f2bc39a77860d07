/* An array that grows a page at a time, so that its items never move and growth never pauses. */
#pragma once

#include "base/util.h"

#define PAGED_ITEMS 4096

/* Zeroed, with `item_size` set, it is empty. */
struct paged {
    size_t item_size;
    size_t page_count;
    char **pages;
};

/* Makes `index` valid. New items are zeroed. */
void paged_reach(struct paged *array, size_t index);
/* Gives back the pages past `index`, but for one to grow into. */
void paged_trim(struct paged *array, size_t index);
size_t paged_memory(const struct paged *array);
void paged_free(struct paged *array); /* leaves it empty and usable */

static inline void *paged_at(const struct paged *array, size_t index)
{
    return array->pages[index / PAGED_ITEMS] + index % PAGED_ITEMS * array->item_size;
}
