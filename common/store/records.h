/* Each block's entropy accounting, kept for audit. Nothing in it is secret. */
#ifndef QKDRECON_STORE_RECORDS_H
#define QKDRECON_STORE_RECORDS_H

#include <jansson.h>

#include "common/security/ledger.h"
#include "common/security/model.h"
#include "common/security/outcome.h"
#include "common/store/store.h"

/* Older records are dropped; the totals go on. */
enum {
    RECORDS_KEPT = 1000000
};

typedef struct {
    uint64_t serial; /* its place in this store; 0 until it is first saved */
    uint64_t id;     /* the same on both nodes */
    block_outcome outcome;
    security_kind security;
    double time; /* since 1970 */

    uint64_t symbols, sample_symbols, sample_errors;
    uint64_t decoded_symbols, symbol_errors;
    double channel_bits; /* kept symbols times H(X|Y): the least that reconciling can disclose */
    uint64_t frames, failed_frames, wrong_frames, msc_finishes, round_trips;

    /* key_bits <= entropy_bits - leak - forfeited_bits - margin_bits - auth_bits */
    double entropy_bits;
    leak_ledger leak;
    uint64_t forfeited_bits; /* x_S of failed and wrong frames */
    double margin_bits;
    uint64_t auth_bits; /* given to the authentication pool */
    uint64_t key_bits, key_position;
} block_record;

typedef struct {
    uint64_t blocks, symbols, leak_bits, key_bits;
} record_totals;

/* A final outcome also goes into the totals, so save that once only. */
void records_save(store *self, block_record *record);

/* The oldest after a serial, the newest before one, and the oldest in flight or pending. */
bool records_after(store *self, uint64_t serial, block_record *record);
bool records_before(store *self, uint64_t serial, block_record *record);
bool records_unfinished_after(store *self, uint64_t id, block_record *record);
record_totals records_totals(store *self, block_outcome outcome);

/* Adds the counts of one record to those of another. */
void record_accumulate(block_record *sum, const block_record *record);
/* Both are not a number where nothing was measured. */
double record_error_rate(const block_record *record);
double record_efficiency(const block_record *record);
json_t *record_to_json(const block_record *record);

/* JSON has no "not a number"; this gives null for it. */
json_t *json_measurement(double value);

#endif
