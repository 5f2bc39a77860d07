/* Blocking file operations, so not for network threads. */
#pragma once

#include "base/error.h"
#include "base/text.h"

/* Reads a whole file of at most `limit` bytes into an empty text, which stays empty on failure. */
bool file_read(const char *path, size_t limit, struct text *content, struct error *error);
bool file_read_input(size_t limit, struct text *content, struct error *error); /* standard input */
/* Returns how much was written. If that is not all, errno says why. */
size_t file_write_all(int fd, struct span bytes);
/* Makes a folder and any missing ones above it. */
bool folder_create(const char *path, struct error *error);
/* The folder that a path lies in, for the caller to free. */
char *path_folder(const char *path);
