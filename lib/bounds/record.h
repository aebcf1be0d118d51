/* A block's entropy accounting. Nothing in it is secret. */
#ifndef QKDRECON_LIB_BOUNDS_RECORD_H
#define QKDRECON_LIB_BOUNDS_RECORD_H

#include <stddef.h>
#include <stdint.h>

#include "lib/bounds/model.h"

/* How a block ended. The numbers cross the link and the names are stored: only append. */
typedef enum {
    OUTCOME_OK,
    OUTCOME_IN_FLIGHT,
    OUTCOME_PENDING,
    OUTCOME_INTERRUPTED,
    OUTCOME_STUCK_SOURCE,
    OUTCOME_BIASED_SOURCE,
    OUTCOME_UNRELATED_INPUT,
    OUTCOME_ERROR_RATE,
    OUTCOME_LOW_ENTROPY,
    OUTCOME_TOO_SHORT,
    OUTCOME_DECODING_FAILED,
    OUTCOME_VERIFICATION_FAILED,
    OUTCOME_LENGTH_MISMATCH,
    OUTCOME_AUTHENTICATION_FAILED,
    OUTCOME_UNREADABLE_INPUT,
    OUTCOME_NO_RANDOMNESS,
    OUTCOME_THREE_STATE,
    OUTCOME_SINGLE_BASIS,
    OUTCOME_UNMATCHED_CLICKS,
    OUTCOME_SPENT_PULSES,
    OUTCOME_CROSSED_CLICKS,
    OUTCOME_COUNT,
} block_outcome;

/* NULL-terminated. */
extern const char *const outcome_names[];

enum {
    VERIFY_TAG_BITS = 64,
    BLOCK_PARTS_MAX = 2,
};

/* The leak ledger: every bit of a block that crosses the link and depends on its kept symbols. */
typedef struct {
    uint64_t syndrome_bits; /* from Alice, while reconciling */
    uint64_t tag_bits;      /* from Alice, at any other time */
    uint64_t reply_bits;    /* from Bob */
} leak_ledger;

static inline uint64_t ledger_total(const leak_ledger *ledger)
{
    return ledger->syndrome_bits + ledger->tag_bits + ledger->reply_bits;
}

/* key_bits + auth_bits <= entropy_bits - leak_bits - forfeited_bits - margin_bits, or both are 0.
 */
typedef struct {
    uint64_t symbols, errors; /* a symbol that was not decoded counts as an error */
    double phase_error_rate, entropy_bits, margin_bits;
    uint64_t bias_bits; /* the allowance, which is already taken off the entropy */
    uint64_t leak_bits, forfeited_bits, auth_bits, key_bits;
} part_record;

typedef struct {
    uint64_t serial; /* its place in this store; 0 until it is first saved */
    uint64_t id;     /* the same on both nodes */
    block_outcome outcome;
    security_kind security;
    double time; /* since 1970 */

    uint64_t events; /* Bob's clicks, where the block was sifted from them */
    uint64_t symbols, sample_symbols, sample_errors;
    uint64_t decoded_symbols, symbol_errors;
    double channel_bits; /* kept symbols times H(X|Y): the least that reconciling can disclose */
    uint64_t frames, failed_frames, wrong_frames, msc_finishes, round_trips;

    /* The sums over the parts. */
    double entropy_bits;
    leak_ledger leak;
    uint64_t forfeited_bits; /* x_S of failed and wrong frames */
    double margin_bits;
    uint64_t auth_bits; /* given to the authentication pool */
    uint64_t key_bits, key_position;

    double vacuum_bits, single_bits;    /* decoy-bb84 */
    part_record parts[BLOCK_PARTS_MAX]; /* one that the block lacks has no symbols */
    uint64_t
        smallest_block; /* if it was too short, the least that gives key on average; 0 if unknown */
} block_record;

/* The numbers in a record, by the names that the store and the audit give them. */
typedef struct {
    const char *name;
    size_t offset;
    bool real;
    unsigned part; /* counted from 1; 0 for a field of the whole block */
} record_field;

extern const record_field record_fields[];
extern const size_t record_field_count;

double record_value(const block_record *record, size_t field);
void record_set_value(block_record *record, size_t field, double value);

/* Moves so many bits, from the first part on, from the key to the authentication pool. */
void record_share_output(block_record *record, uint64_t auth_bits);
void record_void_output(block_record *record);

/* Adds the counts of one record to those of another. */
void record_accumulate(block_record *sum, const block_record *record);
/* Both are not a number where nothing was measured. */
double record_error_rate(const block_record *record);
double record_efficiency(const block_record *record);

#endif
