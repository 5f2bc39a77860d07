/* Small tools that every file uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define UNUSED __attribute__((unused))
#define PRINTF_LIKE(at) __attribute__((format(printf, at, (at) + 1)))

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

/* Every buffer has a bound, so running out of memory is not an input error: these abort. */
__attribute__((returns_nonnull)) void *must_alloc(size_t size);
__attribute__((returns_nonnull)) void *must_zalloc(size_t size);
__attribute__((returns_nonnull)) void *must_realloc(void *old, size_t size);
__attribute__((returns_nonnull)) char *must_strdup(const char *string);
PRINTF_LIKE(1) __attribute__((returns_nonnull)) char *must_format(const char *format, ...);
