#include "blockstore/paged.h"

#include <stdlib.h>

void paged_reach(struct paged *array, size_t index)
{
    while (array->page_count <= index / PAGED_ITEMS) {
        if (powerof2(array->page_count))
            array->pages =
                must_realloc(array->pages, MAX(2 * array->page_count, 1) * sizeof(char *));
        array->pages[array->page_count++] = must_zalloc(PAGED_ITEMS * array->item_size);
    }
}

void paged_trim(struct paged *array, size_t index)
{
    while (array->page_count > index / PAGED_ITEMS + 2)
        free(array->pages[--array->page_count]);
}

size_t paged_memory(const struct paged *array)
{
    return array->page_count * (PAGED_ITEMS * array->item_size + 2 * sizeof(char *));
}

void paged_free(struct paged *array)
{
    for (size_t i = 0; i < array->page_count; i++)
        free(array->pages[i]);
    free(array->pages);
    *array = (struct paged){.item_size = array->item_size};
}
