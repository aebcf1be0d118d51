/*
 * The spool: bit-packed symbols in numbered files. Inputs that arrive together share a file, so
 * that one sync serves them all. Any thread may call.
 */
#ifndef QKDRECON_NODE_STORE_SPOOL_H
#define QKDRECON_NODE_STORE_SPOOL_H

#include <stddef.h>
#include <stdint.h>

#include "lib/base/bitvec.h"
#include "lib/base/error.h"
#include "lib/sifting/event_pages.h"

typedef struct {
    const char *folder;
    uint32_t alphabet;
} spool;

/* A run of one file's symbols. */
typedef struct {
    uint64_t file, first, count;
} spool_span;

static inline spool_span spool_within(spool_span whole, uint64_t first, uint64_t count)
{
    return (spool_span){whole.file, whole.first + first, count};
}

/* Each input is padded to a multiple of eight symbols, so that no two share a byte. */
static inline uint64_t spool_padded(uint64_t symbols)
{
    return (symbols + 7) / 8 * 8;
}

typedef struct spool_writer spool_writer;

spool_writer *spool_create(const spool *where, uint64_t file, error_msg *err);
bool spool_append(spool_writer *writer, const uint16_t *symbols, size_t count, error_msg *err);
/* The same for an alphabet of 2, with the symbols packed as in a bitvec. */
bool spool_append_bits(spool_writer *writer, const uint64_t *words, size_t count, error_msg *err);
/* For an input that is laid out otherwise. It counts as the symbols that its bytes could hold. */
bool spool_append_bytes(spool_writer *writer, const void *data, size_t bytes, error_msg *err);
/* Ends one input, and gives all that was appended since the last. */
spool_span spool_end_run(spool_writer *writer);
/* Makes the file durable. */
bool spool_finish(spool_writer *writer, error_msg *err);
void spool_close(spool_writer *writer);

/* A descriptor by which the file can be read and erased, or -1; and whether there can be one. */
int spool_open(const spool *where, uint64_t file, error_msg *err);
bool spool_check(const spool *where, uint64_t file, error_msg *err);
bool spool_read(const spool *where, const spool_span *span, uint16_t *out, error_msg *err);
/* For an alphabet of 2: appends the span to `out`, which a failure leaves as it was. */
bool spool_read_bits(const spool *where, const spool_span *span, bitvec *out, error_msg *err);
/*
 * Overwrites a span and the bits before it in its first byte, but not a last, shared byte. The
 * span may reach past the end of the file.
 */
bool spool_erase(const spool *where, const spool_span *span, error_msg *err);
bool spool_shred(const spool *where, uint64_t file, error_msg *err);

/* Inputs of events in the spool: each is a run of bytes, laid out as event_pages.h says. */

typedef struct {
    page_medium medium;
    spool_writer *file;
    uint32_t alphabet;
    page_writer *pages;
} event_spool_writer;

/* Starts an input at the writer's present place. Add its events to `pages`. */
void event_spool_begin(event_spool_writer *self, spool_writer *file, uint32_t alphabet);
bool event_spool_finish(event_spool_writer *self, error_msg *err);
void event_spool_end(event_spool_writer *self);

typedef struct {
    page_medium medium;
    const spool *where;
    uint64_t file, first_byte;
    int descriptor;
    page_reader *pages;
} event_spool_reader;

void event_spool_open(event_spool_reader *self, const spool *where);
/* Has `pages` stand for the input that takes up this span. */
bool event_spool_turn_to(event_spool_reader *self, const spool_span *input, error_msg *err);
void event_spool_close(event_spool_reader *self);

/* Overwrites an input's events from one number, or else one pulse, to before another. */
bool event_spool_erase(const spool *where, const spool_span *input, bool by_pulse, uint64_t from,
                       uint64_t to, error_msg *err);

#endif
