/* Scratch folders for unit tests. */
#ifndef QKDRECON_TESTS_SCRATCH_H
#define QKDRECON_TESTS_SCRATCH_H

#include <stdbool.h>
#include <stddef.h>

/* In memory where possible, since tests that commit often would otherwise wait for the disk. */
char *scratch_new(void);
/* Removes the folder with all in it, and frees the path. */
void scratch_remove(char *folder);

/* Whether any file below the folder holds these bytes. */
bool scratch_contains(const char *folder, const void *bytes, size_t count);

#endif
