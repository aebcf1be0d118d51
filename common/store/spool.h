/* The spool: each chunk's symbols, bit-packed, in a file named after its id. Any thread may call.
 */
#ifndef QKDRECON_STORE_SPOOL_H
#define QKDRECON_STORE_SPOOL_H

#include <stddef.h>
#include <stdint.h>

#include "common/runtime/bitvec.h"
#include "common/runtime/error.h"

typedef struct {
    const char *folder;
    uint32_t alphabet;
} spool;

/* A run of one chunk's symbols. */
typedef struct {
    uint64_t chunk, first, count;
} spool_span;

typedef struct spool_writer spool_writer;

spool_writer *spool_create(const spool *where, uint64_t chunk, error_msg *err);
bool spool_append(spool_writer *writer, const uint16_t *symbols, size_t count, error_msg *err);
/* Makes the file durable. */
bool spool_finish(spool_writer *writer, error_msg *err);
void spool_close(spool_writer *writer);

bool spool_read(const spool *where, const spool_span *span, uint16_t *out, error_msg *err);
/* For an alphabet of 2: appends the span to `out`, which a failure leaves as it was. */
bool spool_read_bits(const spool *where, const spool_span *span, bitvec *out, error_msg *err);
/* Overwrites a span and the bits before it in its first byte, but not a last, shared byte. */
bool spool_erase(const spool *where, const spool_span *span, error_msg *err);
bool spool_shred(const spool *where, uint64_t chunk, error_msg *err);

#endif
