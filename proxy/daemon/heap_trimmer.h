/* Small buffers come from the heap, and large ones from the page pool. When large ones take the
 * place of small ones, malloc keeps what those freed, and the budgets would be spent twice. */
#pragma once

#include "base/loop.h"

struct heap_trimmer *heap_trimmer_new(struct loop *loop, uint64_t memory_size);
void heap_trimmer_free(struct heap_trimmer *trimmer);
