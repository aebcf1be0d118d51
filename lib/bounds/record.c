#include "lib/bounds/record.h"

#include <math.h>

#include "lib/base/memory.h"

const char *const outcome_names[OUTCOME_COUNT + 1] = {
    [OUTCOME_OK] = "ok",
    [OUTCOME_IN_FLIGHT] = "in-flight",
    [OUTCOME_PENDING] = "pending",
    [OUTCOME_INTERRUPTED] = "interrupted",
    [OUTCOME_STUCK_SOURCE] = "stuck-source",
    [OUTCOME_BIASED_SOURCE] = "biased-source",
    [OUTCOME_UNRELATED_INPUT] = "unrelated-input",
    [OUTCOME_ERROR_RATE] = "error-rate-too-high",
    [OUTCOME_LOW_ENTROPY] = "entropy-too-low",
    [OUTCOME_TOO_SHORT] = "too-short",
    [OUTCOME_DECODING_FAILED] = "decoding-failed",
    [OUTCOME_VERIFICATION_FAILED] = "verification-failed",
    [OUTCOME_LENGTH_MISMATCH] = "length-mismatch",
    [OUTCOME_AUTHENTICATION_FAILED] = "authentication-failed",
    [OUTCOME_UNREADABLE_INPUT] = "unreadable-input",
    [OUTCOME_NO_RANDOMNESS] = "random-source-failed",
    [OUTCOME_THREE_STATE] = "three-state",
    [OUTCOME_SINGLE_BASIS] = "single-basis",
    [OUTCOME_UNMATCHED_CLICKS] = "unmatched-clicks",
    [OUTCOME_SPENT_PULSES] = "spent-pulses",
    [OUTCOME_CROSSED_CLICKS] = "crossed-clicks",
};

/* clang-format off */
#define FIELD(name, member, real) {name, offsetof(block_record, member), real, 0}
#define PART_FIELD(i, member, real) {#member, offsetof(block_record, parts[i].member), real, (i) + 1}
#define PART_FIELDS(i) \
    PART_FIELD(i, symbols, false), PART_FIELD(i, errors, false), \
    PART_FIELD(i, phase_error_rate, true), PART_FIELD(i, entropy_bits, true), \
    PART_FIELD(i, bias_bits, false), PART_FIELD(i, leak_bits, false), \
    PART_FIELD(i, forfeited_bits, false), PART_FIELD(i, margin_bits, true), \
    PART_FIELD(i, auth_bits, false), PART_FIELD(i, key_bits, false)
/* clang-format on */

/* In the order of the store's columns: only append. */
const record_field record_fields[] = {
    FIELD("time", time, true),
    FIELD("symbols", symbols, false),
    FIELD("sample_symbols", sample_symbols, false),
    FIELD("sample_errors", sample_errors, false),
    FIELD("decoded_symbols", decoded_symbols, false),
    FIELD("symbol_errors", symbol_errors, false),
    FIELD("channel_bits", channel_bits, true),
    FIELD("frames", frames, false),
    FIELD("failed_frames", failed_frames, false),
    FIELD("wrong_frames", wrong_frames, false),
    FIELD("msc_finishes", msc_finishes, false),
    FIELD("round_trips", round_trips, false),
    FIELD("entropy_bits", entropy_bits, true),
    FIELD("syndrome_bits", leak.syndrome_bits, false),
    FIELD("tag_bits", leak.tag_bits, false),
    FIELD("reply_bits", leak.reply_bits, false),
    FIELD("forfeited_bits", forfeited_bits, false),
    FIELD("margin_bits", margin_bits, true),
    FIELD("auth_bits", auth_bits, false),
    FIELD("key_bits", key_bits, false),
    FIELD("key_position", key_position, false),
    FIELD("s_0", vacuum_bits, true),
    FIELD("s_1", single_bits, true),
    PART_FIELDS(0),
    PART_FIELDS(1),
    FIELD("smallest_block", smallest_block, false),
    FIELD("events", events, false),
};
const size_t record_field_count = ARRAY_LENGTH(record_fields);

/* Counts stay far below 2^53, so a double carries either kind of field exactly. */
double record_value(const block_record *record, size_t field)
{
    const void *member = (const char *)record + record_fields[field].offset;
    return record_fields[field].real ? *(const double *)member : (double)*(const uint64_t *)member;
}

void record_set_value(block_record *record, size_t field, double value)
{
    void *member = (char *)record + record_fields[field].offset;
    if (record_fields[field].real)
        *(double *)member = value;
    else
        *(uint64_t *)member = value >= 0 && value < 0x1p63 ? (uint64_t)value : 0;
}

void record_share_output(block_record *record, uint64_t auth_bits)
{
    record->auth_bits = auth_bits;
    record->key_bits = 0;
    for (part_record *part = record->parts; part < record->parts + BLOCK_PARTS_MAX; part++) {
        part->auth_bits = part->key_bits < auth_bits ? part->key_bits : auth_bits;
        part->key_bits -= part->auth_bits;
        auth_bits -= part->auth_bits;
        record->key_bits += part->key_bits;
    }
}

void record_void_output(block_record *record)
{
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++)
        record->parts[i].key_bits = 0;
    record_share_output(record, 0);
}

void record_accumulate(block_record *sum, const block_record *record)
{
    for (size_t i = 0; i < record_field_count; i++)
        record_set_value(sum, i, record_value(sum, i) + record_value(record, i));
}

double record_error_rate(const block_record *record)
{
    const uint64_t compared = record->sample_symbols + record->decoded_symbols;
    const uint64_t errors = record->sample_errors + record->symbol_errors;
    return compared > 0 ? (double)errors / (double)compared : NAN;
}

double record_efficiency(const block_record *record)
{
    return record->channel_bits > 0 ? (double)ledger_total(&record->leak) / record->channel_bits
                                    : NAN;
}
