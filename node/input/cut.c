#include "node/input/cut.h"

#include <stdlib.h>

#include "common/log.h"
#include "lib/base/memory.h"

static input_pair pair_of(const node *owner, const spooled_input *input)
{
    const bool is_alice = owner->config->is_alice;
    input_pair pair = {.alice = input->record, .bob = input->record};
    pair.alice.length = input->length;
    pair.bob.id = is_alice ? input->partner : input->record.id;
    pair.from_version1 = input->list == PAIRED_UNDER_VERSION1 ||
                         !arrivals_find(owner->store, ARRIVED_AT_PEER, pair.bob.id,
                                        is_alice ? &pair.bob : &pair.alice);
    return pair;
}

static bool add_input(const node *owner, uint64_t wanted, uint64_t limit, block_cut *cut,
                      error_msg *err)
{
    block_inputs *inputs = &cut->inputs;
    const uint64_t at = inputs->position + inputs->evidence.symbols;
    spooled_input next;
    if (!spooled_at(owner->store, at, &next) || next.position > at)
        return FAIL(err, "no input is there");
    const input_pair pair = pair_of(owner, &next);
    if (!inputs_add(inputs, &pair, at - next.position, wanted, limit, err)) {
        error_prefix(err, "%s", next.record.name);
        return false;
    }
    if (cut->capacity < inputs->room) {
        cut->capacity = inputs->room;
        cut->rooms = xrealloc(cut->rooms, cut->capacity, sizeof *cut->rooms);
    }
    cut->rooms[inputs->count - 1] = next.room;
    return true;
}

bool cut_next(const node *owner, uint64_t wanted, uint64_t limit, block_cut *cut, error_msg *err)
{
    cut_free(cut);
    cut->inputs = (block_inputs){.model = &owner->blocks->settings.model,
                                 .position = owner->state->raw_spent};
    cut->listed = (id_range){1, 0};
    if (wanted == 0 || wanted > limit)
        return FAIL(err, "a block of no symbols, or of too many");
    while (cut->inputs.evidence.symbols < wanted && add_input(owner, wanted, limit, cut, err))
        continue;
    return cut->inputs.count > 0;
}

void cut_free(block_cut *cut)
{
    inputs_free(&cut->inputs);
    free(cut->rooms);
    *cut = (block_cut){0};
}

uint64_t cut_unfit_end(const node *owner, uint64_t limit)
{
    uint64_t end = owner->state->raw_spent;
    for (spooled_input next; end < limit; end = next.position + next.length) {
        if (!spooled_at(owner->store, end, &next))
            return limit;
        const input_pair pair = pair_of(owner, &next);
        entropy_claim agreed;
        error_msg ignored;
        if (end > owner->state->raw_spent &&
            input_pair_agrees(&owner->config->model, &pair, &agreed, &ignored))
            break;
    }
    return end < limit ? end : limit;
}

static void list_arrival(void *inputs, const arrival *record)
{
    inputs_list(inputs, record);
}

void cut_list_arrivals(const node *owner, block_cut *cut)
{
    const arrival_list at_bob = owner->config->is_alice ? ARRIVED_AT_PEER : ARRIVED_HERE;
    arrivals_each(owner->store, at_bob, cut->listed, list_arrival, &cut->inputs);
}

void cut_spend(node *owner, const block_cut *cut)
{
    spooled_check_files(owner->store, cut->rooms, cut->inputs.count);
    counters_spend_symbols(owner->store, cut->inputs.position + cut->inputs.evidence.symbols);
    /* The next block's list starts after this one's, or at an input that is still here. */
    if (cut->listed.first <= cut->listed.last)
        arrivals_prune(owner->store);
}

static bool read_symbols(const block_cut *cut, const spool *from, symbol_array *symbols,
                         error_msg *err)
{
    symbols->count = cut->inputs.evidence.symbols;
    if (from->alphabet == 2)
        bitvec_reserve(&symbols->bits, symbols->count);
    else
        symbols->wide = secret_alloc_unset(symbols->count, sizeof *symbols->wide);
    for (size_t i = 0, at = 0; i < cut->inputs.count; at += cut->inputs.shares[i++].symbols) {
        const input_share *share = &cut->inputs.shares[i];
        const spool_span span = spool_within(cut->rooms[i], share->offset, share->symbols);
        if (!(from->alphabet == 2 ? spool_read_bits(from, &span, &symbols->bits, err)
                                  : spool_read(from, &span, symbols->wide + at, err)))
            return false;
    }
    return true;
}

typedef struct {
    event_feed feed;
    const block_cut *cut;
    bool at_alice;
    event_spool_reader reader;
    size_t current; /* the input that the reader has turned to */
    error_msg *problem;
} spooled_events;

static uint64_t places(const event_feed *feed, size_t input)
{
    return ((const spooled_events *)feed)->cut->inputs.shares[input].symbols;
}

static bool read_events(event_feed *feed, size_t input, uint64_t from, event_run *run)
{
    spooled_events *self = (spooled_events *)feed;
    page_reader *pages = self->reader.pages;
    const uint64_t first_click = self->cut->inputs.shares[input].offset;
    const bool ok =
        (input == self->current ||
         event_spool_turn_to(&self->reader, &self->cut->rooms[input], self->problem)) &&
        (self->at_alice ? page_reader_with_pulse(pages, from, run, self->problem)
                        : page_reader_from_event(pages, first_click + from, run, self->problem));
    self->current = input;
    if (!ok)
        log_line(LOG_ERR, "%s", self->problem->text);
    return ok;
}

static void feed_events(const block_cut *cut, const spool *where, block_engine *to, bool at_alice,
                        error_msg *problem)
{
    /* It stands unless a failed read has a cause of its own. */
    *problem = (error_msg){ERROR_DAMAGED, "some events are missing in the spool"};
    spooled_events events = {.feed = {cut->inputs.count, places, read_events},
                             .cut = cut,
                             .at_alice = at_alice,
                             .current = SIZE_MAX,
                             .problem = problem};
    event_spool_open(&events.reader, where);
    block_give_events(to, &events.feed);
    block_proceed(to);
    event_spool_close(&events.reader);
}

void cut_feed(const block_cut *cut, const spool *where, block_engine *to, bool at_alice,
              error_msg *problem)
{
    symbol_array symbols = {0};
    if (cut->inputs.model->sifts) {
        feed_events(cut, where, to, at_alice, problem);
    } else if (read_symbols(cut, where, &symbols, problem)) {
        block_give_symbols(to, &symbols);
        block_proceed(to);
    } else {
        log_line(LOG_ERR, "%s", problem->text);
        symbols_free(&symbols);
        block_refuse(to);
    }
}
