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
    /* Claims are added up again once the waiting input has grown by its length over this. */
    CLAIMS_GROWTH = 8,
};

/* Strays are looked for in the store no more often, since every key request passes through here. */
static const double SURVEY_SECONDS = 0.25;

void schedule_learn(schedule *self, const block_record *record, const block_evidence *evidence)
{
    outlook_learn(&self->outlook, self->owner->config->model.alphabet, record, evidence);
    alignment_learn(&self->step, self->owner->config, record, self->owner->now);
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
    /* Under protocol 1 Bob tells nothing, and is taken to be fed as Alice is. */
    const bool bob_tells = node_protocol(owner)->reports_flow,
               has_socket = owner->config->input_socket != NULL;
    facts->alice =
        (flow_backlog){.catching_up = input->catching_up,
                       .problem = input->problem.text[0] != '\0' ? input->problem.text : NULL,
                       .has_socket = has_socket};
    facts->bob = (flow_backlog){.catching_up = bob->catching_up,
                                .problem = bob->text[0] != '\0' ? bob->text : NULL,
                                .has_socket = bob_tells ? bob->has_socket : has_socket};
    pairing_describe(self->inputs, self->strays, facts);
    facts->backlogs_are_current = self->surveyed && !pairing_is_behind(self->inputs);
    /* If he can hold no more, he must then be assumed to have more. */
    facts->bob.catching_up |= !bob_tells && facts->bob.unpaired >= INPUT_WAITING_MAX;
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
                        .flights_look_related = flights_look_related(owner->flights),
                        .step = self->step,
                        .now = owner->now,
                        .all_spent = owner->state->raw_spent == owner->state->raw_end,
                        .took_held = self->took_held};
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
    error_msg why;
    if (!order_enforce(owner, cut, &why)) {
        self->front.unfit = why;
        return;
    }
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

static void survey(schedule *self)
{
    pairing_survey(self->inputs, self->strays);
    self->next_survey = self->owner->now + SURVEY_SECONDS;
    self->surveyed = true;
}

/* False if there was nothing to read. */
static bool pair_input(schedule *self)
{
    self->inputs->held = self->step.out_of_step;
    return pairing_advance(self->inputs);
}

static void probe(schedule *self, const flow_decision *decision)
{
    const id_range paired = pairing_probe(self->inputs, decision);
    alignment_note_probe(&self->step, decision->held, paired);
    self->took_held = paired.first != 0;
    if (self->took_held)
        survey(self);
}

/* Once a turn, so that the event loop goes on. The next turn may do more. */
static void set_aside(schedule *self, const flow_decision *decision, const char *reason)
{
    if (pairing_set_aside(self->inputs, decision, reason) > 0)
        self->next_survey = 0;
    pairing_survey(self->inputs, self->strays);
    self->surveyed = false;
}

/* False if that ends the turn. */
static bool carry_out(schedule *self, const flow_decision *decision, const char *sentence)
{
    switch (decision->action) {
    case FLOW_WAIT:
        waiting_set(self->owner, decision->reason, sentence);
        return false;
    case FLOW_DISCARD:
        discard_unfit(self, sentence);
        return false;
    case FLOW_START:
        start_block(self, decision->count);
        break;
    case FLOW_SET_ASIDE:
        set_aside(self, decision, sentence);
        break;
    case FLOW_ALLOW_PROBE:
        alignment_allow(&self->step, decision->count, self->owner->now);
        break;
    case FLOW_PROBE:
        probe(self, decision);
        break;
    case FLOW_SET_ASIDE_HELD:
        pairing_set_aside_held(self->inputs, decision, sentence);
        self->took_held = true;
        survey(self);
        break;
    case FLOW_RESUME:
        log_line(LOG_NOTICE, "%s", sentence);
        self->step = (alignment){.confirmed = true};
        pair_input(self);
        survey(self);
        break;
    }
    return true;
}

void schedule_advance(schedule *self)
{
    const node *owner = self->owner;
    const bool paired_any = pair_input(self);
    /* A Bob who cannot write would cost a set of blocks on every connection. */
    if (owner->peer.generation == owner->peer_hello.state.generation)
        return;
    note_arrivals(self);
    /* Of a long gap one second counts, as on the store's clocks. */
    if (self->front.unfit.text[0] != '\0')
        self->unfit_waited += fmin(owner->now - self->last_turn, 1);
    self->last_turn = owner->now;

    self->surveyed = self->took_held = false;
    if (paired_any || owner->now >= self->next_survey)
        survey(self);
    for (bool more = true; more;) {
        fact_texts texts;
        const flow_facts facts = gather(self, &texts);
        const flow_decision decision = flow_decide(&facts);
        error_msg sentence;
        flow_explain(&facts, &decision, &sentence);
        more = carry_out(self, &decision, sentence.text);
    }
}
