/* A test program defines its cases with TEST(name) { ... } and CUnit's assertions. */
#pragma once

#include <CUnit/CUnit.h>

void unit_register(const char *name, void (*run)(void));

#define TEST(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void register_##name(void)                                 \
    {                                                                                              \
        unit_register(#name, name);                                                                \
    }                                                                                              \
    static void name(void)
