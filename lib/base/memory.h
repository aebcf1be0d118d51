/* Allocation. Sizes from outside are limited before they get here, so running out aborts. */
#ifndef QKDRECON_LIB_BASE_MEMORY_H
#define QKDRECON_LIB_BASE_MEMORY_H

#include <stddef.h>

#include "lib/base/error.h"

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

/* Public data; release it with free(). xcalloc zeroes. */
NEVER_NULL void *xcalloc(size_t count, size_t size);
NEVER_NULL void *xrealloc(void *memory, size_t count, size_t size);
NEVER_NULL char *xstrdup(const char *text);
NEVER_NULL char *xasprintf(const char *format, ...) PRINTF_LIKE(1, 2);

/* Keys, raw symbols and all that is derived from them: zeroed, 64-byte aligned, wiped on free. */
NEVER_NULL void *secret_alloc(size_t count, size_t size);
/* Not zeroed, for large buffers that are filled at once. */
NEVER_NULL void *secret_alloc_unset(size_t count, size_t size);
/* Moves to a new size and wipes the old copy. Added bytes are zero; secret may be NULL. */
NEVER_NULL void *secret_resize(void *secret, size_t count, size_t size);
void secret_free(void *secret);
void secret_wipe(void *memory, size_t bytes);
/* Both compare in constant time. */
bool secret_equal(const void *a, const void *b, size_t bytes);
bool secret_is_zero(const void *memory, size_t bytes);

/* Has blocks reuse each other's memory, which saves a page fault on every page of every buffer. */
void memory_keep_for_reuse(void);

/* Keeps the whole process out of core dumps, which covers stacks and library buffers too. */
void secret_forbid_core_dumps(void);

#endif
