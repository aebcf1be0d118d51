#include "lib/base/memory.h"

#include <malloc.h>
#include <openssl/crypto.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

/* Without AddressSanitizer, its macros do nothing. */
#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)0)
#endif

enum {
    SECRET_ALIGNMENT = 64,
    PAGE_BYTES = 4096,
    LARGE_SECRET_BYTES = 1 << 20,
    LARGEST_ON_HEAP = 16 << 20,
    KEPT_HEAP_BYTES = 64 << 20
};

/* It lies just before the secret. */
typedef struct {
    void *block;
    size_t bytes;
} secret_header;

static void *must_have(void *memory)
{
    if (memory == NULL) {
        fputs("qkdrecon: out of memory\n", stderr);
        abort();
    }
    return memory;
}

static size_t total_bytes(size_t count, size_t size)
{
    size_t bytes = 0;
    REQUIRE(!__builtin_mul_overflow(count, size, &bytes) && bytes < PTRDIFF_MAX);
    return bytes > 0 ? bytes : 1;
}

void *xcalloc(size_t count, size_t size)
{
    return must_have(calloc(1, total_bytes(count, size)));
}

void *xrealloc(void *memory, size_t count, size_t size)
{
    return must_have(realloc(memory, total_bytes(count, size)));
}

char *xstrdup(const char *text)
{
    return must_have(strdup(text));
}

char *xasprintf(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return must_have(length < 0 ? NULL : text);
}

static secret_header *header_of(void *secret)
{
    return (secret_header *)secret - 1;
}

/* Aligned by hand: glibc's aligned allocation leaves splinters that make the heap grow. */
static void *place_secret(size_t bytes, bool zeroed)
{
    const size_t padded = sizeof(secret_header) + SECRET_ALIGNMENT + bytes;
    uint8_t *block = must_have(zeroed ? calloc(1, padded) : malloc(padded));
    uint8_t *secret = block + sizeof(secret_header);
    secret += -(uintptr_t)secret % SECRET_ALIGNMENT;
    *header_of(secret) = (secret_header){block, bytes};
    ASAN_POISON_MEMORY_REGION(secret + bytes,
                              (size_t)(block + sizeof(secret_header) + SECRET_ALIGNMENT - secret));
    /* Huge pages save most page faults, and the shuffle's misses in the TLB. */
    if (bytes >= LARGE_SECRET_BYTES)
        madvise(block - (uintptr_t)block % PAGE_BYTES, padded, MADV_HUGEPAGE);
    return secret;
}

void *secret_alloc(size_t count, size_t size)
{
    return place_secret(total_bytes(count, size), true);
}

void *secret_alloc_unset(size_t count, size_t size)
{
    return place_secret(total_bytes(count, size), false);
}

void *secret_resize(void *secret, size_t count, size_t size)
{
    void *moved = secret_alloc(count, size);
    if (secret != NULL) {
        const size_t old_bytes = header_of(secret)->bytes;
        const size_t new_bytes = header_of(moved)->bytes;
        memcpy(moved, secret, old_bytes < new_bytes ? old_bytes : new_bytes);
        secret_free(secret);
    }
    return moved;
}

void secret_free(void *secret)
{
    if (secret == NULL)
        return;
    secret_wipe(secret, header_of(secret)->bytes);
    free(header_of(secret)->block);
}

void secret_wipe(void *memory, size_t bytes)
{
    explicit_bzero(memory, bytes);
}

bool secret_equal(const void *a, const void *b, size_t bytes)
{
    return CRYPTO_memcmp(a, b, bytes) == 0;
}

bool secret_is_zero(const void *memory, size_t bytes)
{
    const uint8_t *byte = memory;
    uint64_t any = 0;
    for (uint64_t word = 0; bytes >= sizeof word; bytes -= sizeof word, byte += sizeof word) {
        memcpy(&word, byte, sizeof word);
        any |= word;
    }
    while (bytes > 0)
        any |= byte[--bytes];
    return any == 0;
}

/*
 * Grows the heap once and marks all of it for huge pages, which one buffer alone seldom spans. The
 * pages take no memory until they are used.
 */
static void prepare_heap(void)
{
    uint8_t *pieces[KEPT_HEAP_BYTES / LARGEST_ON_HEAP];
    const size_t bytes = LARGEST_ON_HEAP - LARGE_SECRET_BYTES / 2;
    for (size_t i = 0; i < ARRAY_LENGTH(pieces); i++) {
        pieces[i] = malloc(bytes);
        if (pieces[i] != NULL)
            madvise(pieces[i] - (uintptr_t)pieces[i] % PAGE_BYTES, bytes + PAGE_BYTES,
                    MADV_HUGEPAGE);
    }
    for (size_t i = 0; i < ARRAY_LENGTH(pieces); i++)
        free(pieces[i]);
}

void memory_keep_for_reuse(void)
{
    mallopt(M_ARENA_MAX, 1);
    mallopt(M_MMAP_THRESHOLD, LARGEST_ON_HEAP);
    mallopt(M_TRIM_THRESHOLD, KEPT_HEAP_BYTES);
    prepare_heap();
}

void secret_forbid_core_dumps(void)
{
    /* The limit alone is ignored when the kernel pipes dumps to a handler. */
    const struct rlimit none = {0, 0};
    setrlimit(RLIMIT_CORE, &none);
    prctl(PR_SET_DUMPABLE, 0);
}
