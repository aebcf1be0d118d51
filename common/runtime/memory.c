#include "common/runtime/memory.h"

#include <openssl/crypto.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>

/* A secret's size is kept in a header of this length before it. */
enum {
    SECRET_ALIGNMENT = 64
};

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

void *secret_alloc(size_t count, size_t size)
{
    const size_t bytes = total_bytes(count, size);
    void *block = NULL;
    const int status = posix_memalign(&block, SECRET_ALIGNMENT, SECRET_ALIGNMENT + bytes);
    uint8_t *header = must_have(status == 0 ? block : NULL);
    memcpy(header, &bytes, sizeof bytes);
    return memset(header + SECRET_ALIGNMENT, 0, bytes);
}

static size_t secret_size(const void *secret)
{
    size_t bytes = 0;
    memcpy(&bytes, (const uint8_t *)secret - SECRET_ALIGNMENT, sizeof bytes);
    return bytes;
}

void *secret_resize(void *secret, size_t count, size_t size)
{
    void *moved = secret_alloc(count, size);
    if (secret != NULL) {
        const size_t old_bytes = secret_size(secret);
        const size_t new_bytes = secret_size(moved);
        memcpy(moved, secret, old_bytes < new_bytes ? old_bytes : new_bytes);
        secret_free(secret);
    }
    return moved;
}

void secret_free(void *secret)
{
    if (secret == NULL)
        return;
    secret_wipe(secret, secret_size(secret));
    free((uint8_t *)secret - SECRET_ALIGNMENT);
}

void secret_wipe(void *memory, size_t bytes)
{
    explicit_bzero(memory, bytes);
}

bool secret_equal(const void *a, const void *b, size_t bytes)
{
    return CRYPTO_memcmp(a, b, bytes) == 0;
}

void secret_forbid_core_dumps(void)
{
    /* The limit alone is ignored when the kernel pipes dumps to a handler. */
    const struct rlimit none = {0, 0};
    setrlimit(RLIMIT_CORE, &none);
    prctl(PR_SET_DUMPABLE, 0);
}
