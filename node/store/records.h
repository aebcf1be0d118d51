/* The blocks' records, kept for audit. */
#ifndef QKDRECON_NODE_STORE_RECORDS_H
#define QKDRECON_NODE_STORE_RECORDS_H

#include "lib/bounds/record.h"
#include "node/store/store.h"

/* Older records are dropped; the totals go on. */
enum {
    RECORDS_KEPT = 1000000
};

typedef struct {
    uint64_t blocks, symbols, leak_bits, key_bits, events;
} record_totals;

/* A final outcome also goes into the totals, so save that once only. */
void records_save(store *self, block_record *record);

/* The oldest after a serial, the newest before one, and the oldest in flight or pending. */
bool records_after(store *self, uint64_t serial, block_record *record);
bool records_before(store *self, uint64_t serial, block_record *record);
bool records_unfinished_after(store *self, uint64_t id, block_record *record);
record_totals records_totals(store *self, block_outcome outcome);

#endif
