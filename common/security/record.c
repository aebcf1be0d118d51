#include "common/security/record.h"

#include <math.h>

#include "common/runtime/memory.h"

const record_field record_fields[] = {
    {"time", offsetof(block_record, time), true},
    {"symbols", offsetof(block_record, symbols), false},
    {"sample_symbols", offsetof(block_record, sample_symbols), false},
    {"sample_errors", offsetof(block_record, sample_errors), false},
    {"decoded_symbols", offsetof(block_record, decoded_symbols), false},
    {"symbol_errors", offsetof(block_record, symbol_errors), false},
    {"channel_bits", offsetof(block_record, channel_bits), true},
    {"frames", offsetof(block_record, frames), false},
    {"failed_frames", offsetof(block_record, failed_frames), false},
    {"wrong_frames", offsetof(block_record, wrong_frames), false},
    {"msc_finishes", offsetof(block_record, msc_finishes), false},
    {"round_trips", offsetof(block_record, round_trips), false},
    {"entropy_bits", offsetof(block_record, entropy_bits), true},
    {"syndrome_bits", offsetof(block_record, leak.syndrome_bits), false},
    {"tag_bits", offsetof(block_record, leak.tag_bits), false},
    {"reply_bits", offsetof(block_record, leak.reply_bits), false},
    {"forfeited_bits", offsetof(block_record, forfeited_bits), false},
    {"margin_bits", offsetof(block_record, margin_bits), true},
    {"auth_bits", offsetof(block_record, auth_bits), false},
    {"key_bits", offsetof(block_record, key_bits), false},
    {"key_position", offsetof(block_record, key_position), false},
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
