#pragma once

#include "cli/check/checker.h"

/* Logs in to a parent, or opens the device that stands for it, and reads its store's header. */
void check_lun(struct checker *checker, const struct parent_config *parent, size_t address_count);
