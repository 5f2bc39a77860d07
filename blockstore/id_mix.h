#pragma once

#include <stdint.h>

/* Spreads ids that differ only in their low bits. */
static inline uint64_t id_mix(uint64_t id)
{
    id = (id ^ id >> 32) * 0x9e3779b97f4a7c15U;
    id = (id ^ id >> 29) * 0xbf58476d1ce4e5b9U;
    return id ^ id >> 32;
}
