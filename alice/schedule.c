#include "alice/schedule.h"

#include <inttypes.h>
#include <math.h>

#include "alice/allocation.h"
#include "alice/order.h"
#include "common/log.h"
#include "node/input/intake.h"
#include "node/link/flights.h"
#include "node/link/waiting.h"
#include "node/store/records.h"

enum {
    RECORDS_RECALLED = 64,
    /* Claims are added up again once the waiting input has grown by one part in so many. */
    CLAIMS_GROWTH = 8,
};

/* Strays are looked for in the store no more often, since every key request passes through here. */
static const double SURVEY_SECONDS = 0.25;

void schedule_learn(schedule *self, const block_record *record, const block_evidence *evidence)
{
    outlook_learn(&self->outlook, self->owner->config->model.alphabet, record, evidence);
    alignment_learn(&self->step, self->owner, record);
}

void schedule_init(schedule *self, node *owner, pairing *inputs)
{
    const node_config *config = owner->config;
    *self = (schedule){
        .owner = owner,
        .inputs = inputs,
        .pace = {.idle_seconds = config->idle_seconds,
                 .block_bits = (double)config->block_symbols * log2(config->model.alphabet),
                 .last_arrival = owner->now},
        .paired_end = owner->state->raw_end,
        .waiting_since = owner->now};
    block_record record = {.serial = UINT64_MAX};
    for (size_t i = 0;
         i < RECORDS_RECALLED && records_before(owner->store, record.serial, &record);)
        i++;
    for (uint64_t serial = record.serial - 1; records_after(owner->store, serial, &record);
         serial = record.serial)
        if (record.security == config->model.kind)
            schedule_learn(self, &record, NULL);
    /* A restart may have changed what made a block too short. Decoy counts are forgotten. */
    if (config->model.kind != SECURITY_DECOY)
        self->outlook.too_short = 0;
    alignment_restart(&self->step, config);
}

static void forget_front(schedule *self)
{
    self->front.looked_at = self->front.unsplit = 0;
    self->front.unfit.text[0] = '\0';
}

void schedule_link_up(schedule *self)
{
    outlook_refresh(&self->outlook);
    forget_front(self);
    self->next_survey = 0;
}

void schedule_resume(schedule *self)
{
    alignment_resume(&self->step);
    if (self->front.unfit.text[0] != '\0')
        self->unfit_waited = INFINITY;
}

static uint64_t symbols_waiting(const node *owner)
{
    return owner->peer.raw_end - owner->state->raw_spent;
}

static void note_arrivals(schedule *self)
{
    const node *owner = self->owner;
    if (owner->peer.raw_end <= self->paired_end)
        return;
    if (self->paired_end <= owner->state->raw_spent)
        self->waiting_since = owner->now;
    pace_note(&self->pace, owner->now,
              (double)(owner->peer.raw_end - self->paired_end) *
                  log2(owner->config->model.alphabet));
    self->paired_end = owner->peer.raw_end;
}

/* Whether the first input fits the settings, and under `external` what a short block would hold. */
static void look_at_front(schedule *self, uint64_t waiting)
{
    const node *owner = self->owner;
    const node_config *config = owner->config;
    const bool needs_claims = config->model.kind == SECURITY_EXTERNAL && !config->model.sifts &&
                              waiting < config->block_symbols;
    const uint64_t wanted = needs_claims ? waiting : 1, before = self->front.looked_at;
    if (waiting == 0 || wanted <= before + before / CLAIMS_GROWTH)
        return;
    self->front.looked_at = wanted;
    block_cut cut = {0};
    error_msg why;
    if (!cut_next(owner, wanted, BLOCK_SYMBOLS_MAX, &cut, &why))
        self->front.unfit = why;
    else if (needs_claims)
        outlook_expect_entropy(&self->outlook, &cut.inputs.evidence);
    cut_free(&cut);
}

/* Counts the most that the blocks in flight can add, so that the ceiling is never passed. */
static uint64_t key_bytes_held(const node *owner)
{
    const store_state *state = owner->state;
    const uint64_t granted = state->granted_bytes > owner->peer.granted_bytes
                                 ? state->granted_bytes
                                 : owner->peer.granted_bytes;
    return state->key_end - state->key_assigned + granted +
           config_key_bytes_of(owner->config, flights_symbols(owner->flights));
}

/* The facts point into these. */
typedef struct {
    intake_status input;
    error_msg random;
} fact_texts;

static void gather_backlogs(const schedule *self, const intake_status *input, flow_facts *facts)
{
    const node *owner = self->owner;
    const flow_message *bob = &owner->waiting.heard;
    facts->alice =
        (flow_backlog){.catching_up = input->catching_up,
                       .problem = input->problem.text[0] != '\0' ? input->problem.text : NULL};
    facts->bob = (flow_backlog){.catching_up = bob->catching_up,
                                .problem = bob->text[0] != '\0' ? bob->text : NULL};
    strays_describe(self->inputs, &self->strays[0], false, &facts->alice);
    strays_describe(self->inputs, &self->strays[1], true, &facts->bob);
    /* Protocol 1 does not tell, but a Bob who can hold no more must be assumed to have more. */
    facts->bob.catching_up |=
        !node_protocol(owner)->reports_flow && facts->bob.unpaired >= INPUT_WAITING_MAX;
}

static void gather_resources(const schedule *self, flow_facts *facts, error_msg *random_text)
{
    const node *owner = self->owner;
    const node_config *config = owner->config;
    const uint64_t stored = owner->state->key_confirmed - owner->state->key_assigned;
    const uint64_t held = key_bytes_held(owner),
                   ceiling = config->store_bytes + (config->retire_when_full ? stored : 0);
    facts->key_bits_stored = 8 * stored;
    facts->room_bytes = ceiling > held ? ceiling - held : 0;
    facts->auth_keys = auth_pool_keys_left(owner->state);

    const uint64_t longest = block_size_with_tail(config->block_symbols),
                   usual = facts->waiting < longest ? facts->waiting : longest,
                   next = usual > facts->unsplit ? usual : facts->unsplit;
    if (owner->random == NULL || next == 0)
        return;
    const uint64_t bytes = block_random_bytes(owner->blocks, next + facts->symbols_in_flight) +
                           facts->blocks_in_flight * block_random_bytes(owner->blocks, 64);
    facts->random = true_random_ask(owner->random, bytes, random_text);
    facts->random_text = random_text->text;
}

static flow_facts gather(schedule *self, fact_texts *texts)
{
    const node *owner = self->owner;
    const node_config *config = owner->config;
    const uint64_t waiting = symbols_waiting(owner);
    look_at_front(self, waiting);
    flow_facts facts = {.config = config,
                        .waiting = waiting,
                        .waited = owner->now - self->waiting_since,
                        .quiet = owner->now - self->pace.last_arrival,
                        .patience = pace_patience(&self->pace),
                        .backed_up = intake_is_backed_up(owner->intake),
                        .full_block = block_size_full(owner->blocks, config->block_symbols),
                        .unsplit = self->front.unsplit,
                        .unfit = self->front.unfit.text[0] != '\0' ? self->front.unfit.text : NULL,
                        .unfit_waited = self->unfit_waited,
                        .blocks_in_flight = flights_count(owner->flights),
                        .symbols_in_flight = flights_symbols(owner->flights),
                        .blocks_to_risk = alignment_blocks_to_risk(
                            &self->step, config, flights_look_related(owner->flights)),
                        .out_of_step = self->step.out_of_step,
                        .allowance = self->step.allowance};
    texts->input = intake_status_of(owner->intake);
    gather_backlogs(self, &texts->input, &facts);
    gather_resources(self, &facts, &texts->random);
    /* What is paired and not yet acknowledged, or not yet matched, is as good as being read. */
    facts.alice.catching_up |=
        facts.alice.unpaired < INPUT_WAITING_MAX &&
        (owner->peer.raw_end < owner->state->raw_end || pairing_is_behind(self->inputs));
    if (waiting > 0 && waiting < config->block_symbols && facts.unfit == NULL) {
        const forecast_setup setup = block_forecast_setup(owner->blocks);
        facts.sizes = outlook_sizes(&self->outlook, &setup, config->block_symbols);
    }
    return facts;
}

static void make_room(node *owner, uint64_t symbols)
{
    const uint64_t after = key_bytes_held(owner) + flow_room_needed(owner->config, symbols);
    if (after <= owner->config->store_bytes)
        return;
    const uint64_t excess = after - owner->config->store_bytes;
    allocation_retire(owner, excess);
    log_line(LOG_NOTICE, "the store is full: retired the oldest %" PRIu64 " bits of key",
             8 * excess);
}

static void offer(schedule *self, block_cut *cut)
{
    node *owner = self->owner;
    order_enforce(owner, cut);
    const uint64_t symbols = cut->inputs.evidence.symbols;
    make_room(owner, symbols);
    flights_start(owner->flights, owner->state->next_block, cut,
                  outlook_error_rate(&self->outlook));

    alignment_spend(&self->step, symbols);
    self->waiting_since = self->pace.last_arrival;
    self->unfit_waited = 0;
    forget_front(self);
}

static void start_block(schedule *self, uint64_t symbols)
{
    const node *owner = self->owner;
    block_cut cut = {0};
    error_msg why;
    if (!cut_next(owner, symbols, config_longest_block(owner->config), &cut, &why))
        self->front.unfit = why;
    else if (cut.inputs.evidence.symbols > symbols &&
             cut.inputs.evidence.symbols != self->front.unsplit)
        self->front.unsplit = cut.inputs.evidence.symbols; /* the policy must agree to that */
    else
        offer(self, &cut);
    cut_free(&cut);
}

/* Bob spends whatever Alice has spent when they next greet, under either protocol version. */
static void discard_unfit(schedule *self, const char *why)
{
    node *owner = self->owner;
    const uint64_t end = cut_unfit_end(owner, owner->peer.raw_end);
    log_line(LOG_WARNING, "discarding %" PRIu64 " symbols: %s", end - owner->state->raw_spent, why);
    flights_skip_to(owner->flights, end);
    self->unfit_waited = 0;
    node_drop_link(owner, "input was discarded, so the nodes fall into step again");
}

void schedule_advance(schedule *self)
{
    node *owner = self->owner;
    /* A Bob who cannot write would cost a set of blocks on every connection. */
    const bool bob_has_written = owner->peer.generation != owner->peer_hello.state.generation;
    if (bob_has_written)
        alignment_advance(&self->step, self->inputs, flights_count(owner->flights) > 0);
    self->inputs->held = self->step.out_of_step;
    const bool paired_any = pairing_advance(self->inputs);
    if (!bob_has_written)
        return;
    note_arrivals(self);
    /* Of a long gap one second counts, as on the store's clocks. */
    if (self->front.unfit.text[0] != '\0')
        self->unfit_waited += fmin(owner->now - self->last_turn, 1);
    self->last_turn = owner->now;

    bool surveyed = paired_any || owner->now >= self->next_survey;
    if (surveyed) {
        strays_survey(self->inputs, self->strays);
        self->next_survey = owner->now + SURVEY_SECONDS;
    }
    for (;;) {
        fact_texts texts;
        flow_facts facts = gather(self, &texts);
        facts.backlogs_are_current = surveyed && !pairing_is_behind(self->inputs);
        const flow_decision decision = flow_decide(&facts);
        error_msg sentence;
        flow_explain(&facts, &decision, &sentence);
        switch (decision.action) {
        case FLOW_WAIT:
            waiting_set(owner, decision.reason, sentence.text);
            return;
        case FLOW_DISCARD:
            discard_unfit(self, sentence.text);
            return;
        case FLOW_START:
            start_block(self, decision.count);
            break;
        case FLOW_SET_ASIDE:
            /* Once a turn, so that the event loop goes on. The next turn may do more. */
            if (strays_set_aside(self->inputs, &decision, sentence.text) > 0)
                self->next_survey = 0;
            strays_survey(self->inputs, self->strays);
            surveyed = false;
        }
    }
}
