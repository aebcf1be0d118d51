#include "node/monitor/status.h"

#include <math.h>
#include <stdlib.h>

#include "common/clock.h"
#include "lib/base/text.h"
#include "node/flight/flights.h"
#include "node/input/intake.h"
#include "node/keys/key_desk.h"
#include "node/link/waiting.h"
#include "node/monitor/record_json.h"
#include "node/store/records.h"

enum {
    RECENT_BLOCKS = 32
};

static void set_count(json_t *object, const char *name, uint64_t count)
{
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

/* Null for no text. */
static void set_text(json_t *object, const char *name, const char *text)
{
    char *printable = text != NULL && text[0] != '\0' ? text_printable(text) : NULL;
    json_object_set_new(object, name, printable != NULL ? json_string(printable) : json_null());
    free(printable);
}

static void add_recent_blocks(json_t *status, store *stored)
{
    block_record record = {.serial = UINT64_MAX}, recent = {0};
    json_t *last = NULL, *last_failure = NULL;
    uint64_t bits_since_oldest = 0;
    double oldest = NAN, errors = 0, measured = 0, last_rate = NAN;
    for (size_t seen = 0; stored != NULL && seen < RECENT_BLOCKS &&
                          records_before(stored, record.serial, &record);) {
        if (record.outcome == OUTCOME_IN_FLIGHT || record.outcome == OUTCOME_PENDING)
            continue;
        if (seen++ == 0)
            last = record_to_json(&record);
        if (last_failure == NULL && record.outcome != OUTCOME_OK)
            last_failure = record_to_json(&record);
        bits_since_oldest = recent.key_bits;
        oldest = fmin(oldest, record.time);
        record_accumulate(&recent, &record);
        /* By length: a block that was given up after its sample must weigh as much as any. */
        const double rate = record_error_rate(&record);
        if (!isnan(rate)) {
            last_rate = isnan(last_rate) ? rate : last_rate;
            errors += rate * (double)record.symbols;
            measured += (double)record.symbols;
        }
    }
    const double seconds = clock_wall() - oldest;
    json_object_set_new(status, "qber", json_measurement(measured > 0 ? errors / measured : NAN));
    json_object_set_new(status, "last_qber", json_measurement(last_rate));
    json_object_set_new(status, "efficiency", json_measurement(record_efficiency(&recent)));
    json_object_set_new(status, "key_bits_per_second",
                        json_real(seconds > 0 ? (double)bits_since_oldest / seconds : 0));
    json_object_set_new(status, "last_block", last != NULL ? last : json_null());
    json_object_set_new(status, "last_failure", last_failure != NULL ? last_failure : json_null());
}

static void add_totals(json_t *status, store *stored)
{
    json_t *blocks = json_object();
    record_totals sum = {0};
    for (block_outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        if (outcome == OUTCOME_IN_FLIGHT || outcome == OUTCOME_PENDING)
            continue;
        const record_totals part =
            stored != NULL ? records_totals(stored, outcome) : (record_totals){0};
        set_count(blocks, outcome_names[outcome], part.blocks);
        sum.events += part.events;
        sum.symbols += part.symbols;
        sum.leak_bits += part.leak_bits;
        sum.key_bits += part.key_bits;
    }
    json_object_set_new(status, "blocks", blocks);
    set_count(status, "events_total", sum.events);
    set_count(status, "symbols_total", sum.symbols);
    set_count(status, "leak_bits_total", sum.leak_bits);
    set_count(status, "key_bits_total", sum.key_bits);
}

json_t *status_of_store(store *stored)
{
    const store_state *state = stored != NULL ? store_state_of(stored) : &(store_state){0};
    json_t *status = json_pack("{sb sb ss}", "running", false, "link_up", false, "link_problem",
                               "the daemon is not running");
    set_text(status, "waiting_for", "the daemon to be started");
    set_count(status, "key_bits_available", 8 * (state->key_confirmed - state->key_assigned));
    set_count(status, "key_bits_pending", 8 * (state->key_end - state->key_confirmed));
    set_count(status, "key_bits_uncollected", 8 * state->granted_bytes);
    set_count(status, "symbols_spent", state->raw_spent);
    set_count(status, "symbols_waiting", state->raw_end - state->raw_spent);
    set_count(status, "auth_keys_left", auth_pool_keys_left(state));
    set_count(status, "double_clicks_total", state->double_clicks);
    add_totals(status, stored);
    add_recent_blocks(status, stored);
    return status;
}

static void add_requests(json_t *status, const key_tally *tally)
{
    json_t *requests = json_object();
    set_count(requests, "delivered", tally->delivered);
    set_count(requests, "unavailable", tally->unavailable);
    set_count(requests, "unauthorized", tally->unauthorized);
    set_count(requests, "invalid", tally->invalid);
    json_object_set_new(status, "key_requests", requests);
    set_count(status, "keys_expired", tally->expired_keys);
}

static void add_waiting(json_t *status, const node *self)
{
    error_msg sentence;
    set_text(status, "waiting_reason", wait_reason_names[waiting_for(self, &sentence)]);
    set_text(status, "waiting_for", sentence.text);
}

json_t *status_of_node(node *self)
{
    json_t *status = status_of_store(self->store);
    const key_service *keys = key_desk_service(self->desk);
    const intake_status input = intake_status_of(self->intake);
    set_text(status, "role", self->config->is_alice ? "alice" : "bob");
    json_object_set_new(status, "running", json_true());
    json_object_set_new(status, "link_up", json_boolean(self->link == LINK_UP));
    json_object_set_new(status, "authenticated", json_boolean(self->config->authenticate));
    json_object_set_new(status, "protocol",
                        self->link == LINK_UP
                            ? json_integer((json_int_t)node_protocol(self)->number)
                            : json_null());
    set_text(status, "link_problem", self->link_problem.text);
    set_text(status, "paused", self->link == LINK_UP ? self->paused : NULL);
    add_waiting(status, self);
    set_count(status, "key_bits_available", 8 * keys->available_bytes(keys));
    set_count(status, "key_bits_capacity", 8 * keys->capacity_bytes(keys));
    set_count(status, "blocks_in_flight", flights_count(self->flights));
    set_count(status, "symbols_in_flight", flights_symbols(self->flights));
    set_count(status, "symbols_being_read", input.symbols_read);
    set_count(status, "files_in_inbox", input.in_inbox);
    set_count(status, "files_unfinished", input.unfinished);
    set_text(status, "input_problem", input.problem.text);
    set_count(status, "files_unpaired", input.unpaired + input.reading);
    set_count(status, "files_set_aside", input.set_aside);
    set_text(status, "last_set_aside", input.last_set_aside.text);
    add_requests(status, &keys->tally);
    return status;
}
