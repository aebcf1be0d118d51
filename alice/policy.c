#include "alice/policy.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "node/input/device_frame.h"

enum {
    /* A feed that fills a block within this time gets full blocks only. */
    PROMPT_SECONDS = 40,
    /* When a node can hold no more unpaired files, its oldest may make room after this long. */
    CROWDED_SECONDS = 60,
    /* The devices of a sound link deliver within this time of each other. */
    LATE_PARTNER_SECONDS = 10,
    /* Time for an operator to move an input back from rejected/ on the second node, too. */
    OVERTAKEN_GRACE_SECONDS = 5,

    /* Enough for a sample or a frame that can tell, under any model. */
    PROBE_SYMBOLS = 8192,
    /* Input that is already paired cannot be paired again, so probes eat it in growing bites. */
    BITE_GROWTH = 4,
    /* The time between probes doubles from the first to the second. */
    FIRST_PROBE_SECONDS = 10,
    LAST_PROBE_SECONDS = 600,
};

static const uint64_t UNLIMITED = UINT64_C(1) << 60;
static const flow_decision NOTHING_TO_DO = {.action = FLOW_WAIT};

static bool is_over_limit(const alignment *step, const node_config *config)
{
    return config->unrelated_limit > 0 && step->unrelated >= config->unrelated_limit;
}

static flow_decision judge_alignment(const flow_facts *facts)
{
    const alignment *step = &facts->step;
    if (!step->out_of_step)
        return NOTHING_TO_DO;
    /* A probe must be a block of its own, or its verdict would be about other input. */
    const bool may_probe = facts->all_spent && facts->blocks_in_flight == 0 && !facts->took_held;
    flow_decision probe = {FLOW_PROBE, .count = PROBE_SYMBOLS, .held = {step->bad + 1, INT64_MAX}};
    if (step->good == 0 && facts->now >= step->next_probe)
        return (flow_decision){FLOW_ALLOW_PROBE, .count = step->next_allowance};
    if (step->good == 0)
        return may_probe && step->wants_newest && facts->has_news ? probe : NOTHING_TO_DO;
    /* Halve the stretch between the last unrelated input and the first related one. */
    if (step->good > step->bad + 1) {
        probe.held.last = step->bad + (step->good - step->bad) / 2;
        return may_probe ? probe : NOTHING_TO_DO;
    }
    if (!facts->holds_unrelated)
        return (flow_decision){.action = FLOW_RESUME};
    return facts->took_held ? NOTHING_TO_DO
                            : (flow_decision){FLOW_SET_ASIDE_HELD, .count = SET_ASIDE_MAX,
                                              .held = {1, step->bad}};
}

static bool is_crowded(const flow_backlog *node)
{
    return node->unpaired >= INPUT_WAITING_MAX;
}

/* Whether it will name more inputs without anyone's help. */
static bool is_reading(const flow_backlog *node)
{
    return node->catching_up && !is_crowded(node);
}

/*
 * Room helps only if the peer waits for something that is still in this node's inbox. A backlog is
 * read by name, so that is not so for a node which is merely ahead.
 */
static bool must_make_room(const flow_backlog *node, const flow_backlog *peer)
{
    return is_crowded(node) && node->catching_up &&
           node->oldest_waited >= (double)CROWDED_SECONDS && peer->unpaired > 0 &&
           strverscmp(node->oldest, is_crowded(peer) ? peer->oldest : peer->newest) <= 0;
}

/*
 * A device's numbers rise, so its latest proves that no lower one will come. Since it may be told
 * to count from 0 again, a number that has been paired proves nothing about later arrivals.
 */
static bool is_overtaken(const flow_facts *facts, const flow_backlog *node,
                         const flow_backlog *peer, flow_decision *aside)
{
    const bool peer_is_ahead = peer->unpaired > 0 && !peer->passed_over;
    const char *latest = peer_is_ahead ? peer->newest : facts->last_paired;
    const double long_enough =
        fmax(OVERTAKEN_GRACE_SECONDS, peer_is_ahead ? 0 : facts->since_last_paired);
    if (!peer->has_socket || facts->step.out_of_step || node->lowest == NULL || latest == NULL ||
        !device_numbered(latest) || strcmp(node->lowest, latest) >= 0 ||
        node->lowest_waited < long_enough)
        return false;
    aside->waited = long_enough;
    aside->below = latest;
    return true;
}

static flow_decision judge_backlog(const flow_facts *facts, bool at_bob)
{
    const flow_backlog *node = at_bob ? &facts->bob : &facts->alice,
                       *peer = at_bob ? &facts->alice : &facts->bob;
    flow_decision aside = {.action = FLOW_SET_ASIDE, .count = SET_ASIDE_MAX, .at_bob = at_bob};
    if (!facts->backlogs_are_current || node->unpaired == 0 || is_reading(peer))
        return NOTHING_TO_DO;
    if (is_overtaken(facts, node, peer, &aside)) {
        aside.cause = ASIDE_OVERTAKEN;
    } else if (node->oldest_waited >= facts->config->unpaired_seconds) {
        aside.cause = ASIDE_OVERDUE;
        aside.waited = facts->config->unpaired_seconds;
    } else if (must_make_room(node, peer)) {
        aside.cause = ASIDE_CROWDED;
        aside.waited = CROWDED_SECONDS;
        aside.below = is_crowded(peer) ? peer->oldest : peer->newest;
    } else {
        aside.action = FLOW_WAIT;
    }
    return aside;
}

static bool could_give_key(const flow_facts *facts)
{
    return facts->sizes.smallest > 0 && facts->waiting >= facts->sizes.smallest;
}

/* Never asks what the waiting symbols themselves hold, or their block's end would depend on that.
 */
static bool short_block_is_due(const flow_facts *facts)
{
    const node_config *config = facts->config;
    const block_sizes *sizes = &facts->sizes;
    if (config->hold_short_input && !could_give_key(facts))
        return false;
    if (config->max_wait_seconds > 0 && facts->waited >= config->max_wait_seconds)
        return true;

    /* Longer blocks give more key, so the wait for them grows with the key that is at hand. */
    const bool efficient = facts->waiting >= sizes->efficient;
    const bool wanted =
        (double)facts->key_bits_stored < sizes->key_bits_a_symbol * (double)facts->waiting;
    if (facts->waited >= (double)PROMPT_SECONDS && could_give_key(facts) &&
        (!sizes->measured || (efficient && wanted)))
        return true;

    const bool more_is_near = (is_reading(&facts->alice) && facts->alice.problem == NULL) ||
                              (is_reading(&facts->bob) && facts->bob.problem == NULL);
    const double patience = efficient || !config->hold_short_input ? 0 : facts->patience;
    return !more_is_near && facts->quiet >= fmax(config->idle_seconds, patience);
}

/* 0 if none is due. A short tail joins a full block, for alone it would give little. */
static uint64_t next_length(const flow_facts *facts)
{
    const uint64_t length = facts->waiting <= block_size_with_tail(facts->config->block_symbols)
                                ? facts->waiting
                                : facts->full_block;
    if (facts->step.out_of_step)
        return length < facts->step.allowance ? length : facts->step.allowance;
    return facts->waiting >= facts->config->block_symbols || facts->backed_up ||
                   (facts->waiting > 0 && short_block_is_due(facts))
               ? length
               : 0;
}

uint64_t flow_room_needed(const node_config *config, uint64_t symbols)
{
    /* Only an input that stays whole can be larger than half the store. */
    const uint64_t most = config_key_bytes_of(config, symbols);
    return most < config->store_bytes / 2 ? most : config->store_bytes / 2;
}

/* The most to have in flight. Each may be lost until the inputs are seen to belong together. */
static uint64_t blocks_to_risk(const flow_facts *facts)
{
    const alignment *step = &facts->step;
    const uint64_t limit = facts->config->unrelated_limit;
    if (limit == 0)
        return UNLIMITED;
    if (step->out_of_step || is_over_limit(step, facts->config))
        return 1;
    /* After an unrelated block, the early word may come from an older one. */
    const bool related = step->confirmed || (facts->flights_look_related && step->unrelated == 0);
    return related ? UNLIMITED : limit - step->unrelated;
}

static bool flights_are_full(const flow_facts *facts, uint64_t symbols)
{
    const node_config *config = facts->config;
    return facts->blocks_in_flight > 0 &&
           (facts->blocks_in_flight >= blocks_to_risk(facts) ||
            facts->blocks_in_flight >= config->blocks_in_flight ||
            facts->symbols_in_flight + symbols >
                config->blocks_in_flight * block_size_with_tail(config->block_symbols));
}

static wait_reason obstacle_to(const flow_facts *facts, uint64_t symbols)
{
    if (facts->config->authenticate && facts->auth_keys <= facts->blocks_in_flight)
        return WAIT_AUTHENTICATION;
    if (flow_room_needed(facts->config, symbols) > facts->room_bytes)
        return WAIT_STORE;
    if (facts->random != RANDOM_READY)
        return facts->random == RANDOM_FAULTY ? WAIT_RANDOM_SOURCE : WAIT_RANDOM_BYTES;
    return WAIT_NOTHING;
}

static bool lacks_partner(const flow_facts *facts, const flow_backlog *node)
{
    return node->unpaired > 0 && !node->passed_over &&
           (facts->waiting == 0 ||
            fmin(node->oldest_waited, facts->quiet) >= fmax(LATE_PARTNER_SECONDS, facts->patience));
}

static wait_reason lack_of_input(const flow_facts *facts)
{
    if (facts->step.out_of_step)
        return WAIT_ALIGNMENT;
    if (facts->alice.problem != NULL || facts->bob.problem != NULL)
        return WAIT_INBOX;
    if (facts->waiting == 0 && (is_reading(&facts->alice) || is_reading(&facts->bob)))
        return WAIT_READING;
    if (lacks_partner(facts, &facts->alice) || lacks_partner(facts, &facts->bob))
        return WAIT_PARTNER;
    return facts->waiting > 0 ? WAIT_MORE_INPUT : WAIT_INPUT;
}

/* Blocks in flight may yet clear any obstacle. */
static flow_decision wait_for(const flow_facts *facts, wait_reason reason)
{
    return (flow_decision){.action = FLOW_WAIT,
                           .reason = facts->blocks_in_flight > 0 ? WAIT_NOTHING : reason};
}

flow_decision flow_decide(const flow_facts *facts)
{
    flow_decision decision = judge_alignment(facts);
    for (int at_bob = 0; at_bob < 2 && decision.action == FLOW_WAIT; at_bob++)
        decision = judge_backlog(facts, at_bob);
    if (decision.action != FLOW_WAIT)
        return decision;
    if (facts->unfit != NULL)
        return facts->blocks_in_flight == 0 &&
                       facts->unfit_waited >= facts->config->unpaired_seconds
                   ? (flow_decision){.action = FLOW_DISCARD}
                   : wait_for(facts, WAIT_SETTINGS);

    const uint64_t length = next_length(facts);
    if (length == 0)
        return wait_for(facts, lack_of_input(facts));
    const uint64_t symbols = length > facts->unsplit ? length : facts->unsplit;
    const wait_reason obstacle = obstacle_to(facts, symbols);
    if (obstacle != WAIT_NOTHING || flights_are_full(facts, symbols))
        return wait_for(facts, obstacle);
    return (flow_decision){.action = FLOW_START, .count = length};
}

static const char *name_of(bool bob)
{
    return bob ? "Bob" : "Alice";
}

static void explain_more_input(const flow_facts *facts, error_msg *sentence)
{
    const block_sizes *sizes = &facts->sizes;
    const node_config *config = facts->config;
    const char *unit = config->model.sifts ? "clicks" : "symbols";
    if (config->hold_short_input && sizes->smallest == 0 && sizes->needed > 0)
        error_set(sentence,
                  "more input: %" PRIu64 " %s are too few to give key, and at %.1f%% errors so "
                  "is a full block of %" PRIu64 "; raise block_symbols to well above %" PRIu64,
                  facts->waiting, unit, 100 * sizes->error_rate, config->block_symbols,
                  sizes->needed);
    else if (config->hold_short_input && sizes->smallest == 0)
        error_set(sentence,
                  "more input: %" PRIu64 " %s are too few to give key, and at %.1f%% errors so "
                  "is a block of any size; see 'qkdrecon plan'",
                  facts->waiting, unit, 100 * sizes->error_rate);
    else if (config->hold_short_input && !could_give_key(facts))
        error_set(sentence,
                  "more input: %" PRIu64 " %s are too few to give key, which at %.1f%% errors "
                  "takes %" PRIu64 "; hold_short_input = false would spend them regardless",
                  facts->waiting, unit, 100 * sizes->error_rate, sizes->smallest);
    else if (facts->waiting < sizes->efficient && facts->patience > 0)
        error_set(sentence,
                  "more input: %" PRIu64 " %s wait until there are %" PRIu64 ", which at "
                  "%.1f%% errors give nearly full key, or until none has come for %.0f s; "
                  "max_wait_seconds would start a block sooner",
                  facts->waiting, unit, sizes->efficient, 100 * sizes->error_rate, facts->patience);
    else
        error_set(sentence,
                  "more input: %" PRIu64 " %s wait for a longer block, or until none has come "
                  "for %g s (idle_seconds)",
                  facts->waiting, unit, config->idle_seconds);
}

static void explain_partner(const flow_facts *facts, error_msg *sentence)
{
    const bool at_bob = !lacks_partner(facts, &facts->alice);
    const flow_backlog *node = at_bob ? &facts->bob : &facts->alice;
    error_set(sentence,
              "input at %s: %s has %" PRIu64 " file%s without a partner, most recently %s",
              name_of(!at_bob), name_of(at_bob), node->unpaired, node->unpaired == 1 ? "" : "s",
              node->newest);
}

static void explain_wait(const flow_facts *facts, wait_reason reason, error_msg *sentence)
{
    const bool bobs_inbox = facts->alice.problem == NULL;
    switch (reason) {
    case WAIT_INPUT:
        error_set(sentence, "input: neither node has any that is new");
        return;
    case WAIT_READING:
        error_set(sentence, "%s to read the files in the inbox", name_of(is_reading(&facts->bob)));
        return;
    case WAIT_PARTNER:
        explain_partner(facts, sentence);
        return;
    case WAIT_MORE_INPUT:
        explain_more_input(facts, sentence);
        return;
    case WAIT_INBOX:
        error_set(sentence, "%s's inbox: %s", name_of(bobs_inbox),
                  bobs_inbox ? facts->bob.problem : facts->alice.problem);
        return;
    case WAIT_RANDOM_BYTES:
    case WAIT_RANDOM_SOURCE:
        error_set(sentence, "random bytes at Alice: %s", facts->random_text);
        return;
    case WAIT_STORE:
        error_set(sentence, "room for key: the store is full; it resumes as key is drawn");
        return;
    case WAIT_AUTHENTICATION:
        error_set(sentence, "authentication keys: the authentication pool is empty; refill it with "
                            "'qkdrecon auth-pool'");
        return;
    case WAIT_ALIGNMENT:
        error_set(
            sentence,
            "input that belongs together: several blocks in a row were unrelated, as when the "
            "files are out of step by a name. New files are held unpaired, and one is tried "
            "now and then. Mend the devices; reloading Alice then resumes at once");
        return;
    case WAIT_SETTINGS:
        error_set(
            sentence,
            "the settings that the waiting input was paired under: go back to them to use it, "
            "or reload Alice to discard it, as she will after unpaired_seconds. %s",
            facts->unfit);
        return;
    default:
        *sentence = (error_msg){0};
    }
}

void flow_explain(const flow_facts *facts, const flow_decision *decision, error_msg *sentence)
{
    const char *node = name_of(decision->at_bob), *peer = name_of(!decision->at_bob);
    if (decision->action == FLOW_DISCARD)
        error_set(sentence, "they were paired under other settings (%s)", facts->unfit);
    else if (decision->action == FLOW_SET_ASIDE_HELD)
        error_set(sentence, "it came while files of the same name were unrelated; if the names "
                            "were out of step, put them right and move the files back");
    else if (decision->action == FLOW_RESUME)
        error_set(sentence, "the nodes' inputs belong together again");
    else if (decision->action != FLOW_SET_ASIDE)
        explain_wait(facts, decision->reason, sentence);
    else if (facts->step.out_of_step)
        error_set(sentence, "it was held for too long while the nodes' files were out of step");
    else if (decision->cause == ASIDE_OVERTAKEN)
        error_set(sentence, "%s's device has gone on to %s without sending this input", peer,
                  decision->below);
    else if (decision->cause == ASIDE_CROWDED)
        error_set(sentence,
                  "%s has no file of this name but has later ones, and %s can hold no more than %d "
                  "without a partner",
                  peer, node, INPUT_WAITING_MAX);
    else
        error_set(sentence, "%s has had no file of this name for too long", peer);
}

void alignment_learn(alignment *self, const node_config *config, const block_record *record,
                     double now)
{
    /* Half the error rate of unrelated symbols, or key, which time bins can give at any rate. */
    const double related_below = (1 - 1.0 / config->model.alphabet) / 2;
    if (record->outcome == OUTCOME_UNRELATED_INPUT) {
        self->confirmed = false;
        self->unrelated++;
        if (self->out_of_step && self->probed.first != 0 && self->good != self->probed.first)
            self->bad = self->probed.last;
        if (!self->out_of_step && is_over_limit(self, config))
            *self = (alignment){.unrelated = self->unrelated,
                                .out_of_step = true,
                                .next_probe = now + (double)FIRST_PROBE_SECONDS,
                                .interval = FIRST_PROBE_SECONDS,
                                .next_allowance = PROBE_SYMBOLS};
    } else if (record->key_bits > 0 || record_error_rate(record) < related_below) {
        self->confirmed = true;
        self->unrelated = 0;
        if (self->out_of_step) {
            self->good = self->probed.first != 0 ? self->probed.first : self->bad + 1;
            self->allowance = UNLIMITED;
        }
    }
}

void alignment_restart(alignment *self, const node_config *config)
{
    *self = (alignment){.confirmed = self->confirmed,
                        .unrelated = self->unrelated,
                        .out_of_step = is_over_limit(self, config)};
    alignment_resume(self);
}

void alignment_resume(alignment *self)
{
    self->next_probe = 0;
    self->interval = (double)FIRST_PROBE_SECONDS / 2.0;
    self->next_allowance = UNLIMITED;
}

void alignment_allow(alignment *self, uint64_t symbols, double now)
{
    self->interval = fmin(2 * self->interval, LAST_PROBE_SECONDS);
    self->next_probe = now + self->interval;
    self->allowance = symbols;
    self->next_allowance = symbols < UNLIMITED / BITE_GROWTH ? symbols * BITE_GROWTH : symbols;
    self->wants_newest = true;
}

void alignment_spend(alignment *self, uint64_t symbols)
{
    self->allowance -= symbols < self->allowance ? symbols : self->allowance;
}

void alignment_note_probe(alignment *self, id_range among, id_range paired)
{
    if (paired.first != 0) {
        self->probed = paired;
        self->wants_newest = false;
    } else if (self->good != 0) {
        self->bad = among.last;
    }
}
