/* Large buffers as whole pages outside the heap, for any thread. malloc would either strand them in
 * one thread's arena or fault their pages in anew each time; here a bounded number wait for reuse.
 */
#pragma once

#include "base/util.h"

#define PAGE_POOL_MAX_IDLE (24 * MIB)

void *page_pool_take(size_t size);             /* NULL if the kernel refuses a mapping */
void page_pool_give(void *pages, size_t size); /* with the size that was asked for */
size_t page_pool_bytes_out(void);
size_t page_pool_round(size_t size); /* what a buffer of this size occupies */
