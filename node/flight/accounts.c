#include "node/flight/accounts.h"

#include <inttypes.h>
#include <math.h>

#include "common/clock.h"
#include "common/log.h"
#include "lib/bounds/advice.h"
#include "node/store/counters.h"
#include "node/store/records.h"

static void log_outcome(const node *self, const block_record *record)
{
    char measured[160] = "";
    const size_t used =
        record->events > 0
            ? (size_t)snprintf(measured, sizeof measured, " of %" PRIu64 " clicks", record->events)
            : 0;
    if (isfinite(record_error_rate(record)))
        snprintf(measured + used, sizeof measured - used,
                 ", error rate %.3f%%, leak %" PRIu64 " bits", 100 * record_error_rate(record),
                 ledger_total(&record->leak));
    const uint64_t bias_bits = record->parts[0].bias_bits + record->parts[1].bias_bits;
    if (bias_bits > 0)
        log_line(
            LOG_WARNING,
            "block %" PRIu64
            ": the symbols are clearly biased, which the proof of bb84 does not cover; %" PRIu64
            " bits were taken off as an allowance. Check the source and the detectors",
            record->id, bias_bits);
    if (record->outcome == OUTCOME_OK)
        log_line(LOG_INFO, "block %" PRIu64 ": %" PRIu64 " symbols%s, key %" PRIu64 " bits",
                 record->id, record->symbols, measured, record->key_bits);
    else
        log_line(record->outcome == OUTCOME_AUTHENTICATION_FAILED ? LOG_ERR : LOG_WARNING,
                 "block %" PRIu64 ": %" PRIu64 " symbols%s, no key (%s): %s", record->id,
                 record->symbols, measured, outcome_names[record->outcome],
                 advice_for(record, self->config->block_symbols).text);
}

void accounts_record(node *self, block_record *record, block_outcome outcome)
{
    record->outcome = outcome;
    record->time = clock_wall();
    if (outcome != OUTCOME_OK && outcome != OUTCOME_PENDING)
        record_void_output(record);
    records_save(self->store, record);
    if (outcome != OUTCOME_IN_FLIGHT && outcome != OUTCOME_PENDING)
        log_outcome(self, record);
}

void accounts_close_unfinished(node *self)
{
    block_record left = {0};
    while (records_unfinished_after(self->store, left.id, &left))
        if (left.outcome == OUTCOME_IN_FLIGHT)
            accounts_record(self, &left, OUTCOME_INTERRUPTED);
}

void accounts_skip_to(node *self, uint64_t position)
{
    const store_state *state = self->state;
    if (position == state->raw_spent)
        return;
    block_record missed = {.id = state->next_block, .security = self->config->model.kind};
    *(self->config->model.sifts ? &missed.events : &missed.symbols) = position - state->raw_spent;
    counters_use_block_id(self->store, missed.id);
    counters_spend_symbols(self->store, position);
    accounts_record(self, &missed, OUTCOME_INTERRUPTED);
}

void accounts_confirm_keys(node *self, uint64_t key_end, bool final)
{
    counters_confirm_key(self->store, key_end);
    block_record record = {0};
    while (records_unfinished_after(self->store, record.id, &record))
        if (record.outcome == OUTCOME_PENDING && (final || record.key_position < key_end))
            accounts_record(self, &record,
                            record.key_position < key_end ? OUTCOME_OK : OUTCOME_INTERRUPTED);
}
