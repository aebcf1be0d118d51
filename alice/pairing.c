#include "alice/pairing.h"

#include <string.h>

#include "node/input/device_frame.h"
#include "node/input/intake.h"

enum {
    /* Some tens of milliseconds of work. */
    INPUTS_A_TURN = 1024,
};

static void send_pairing(node *owner, const spooled_input *input)
{
    message out = {.type = input->list == PAIRED_UNDER_VERSION1 ? MESSAGE_PAIR : MESSAGE_MATCH,
                   .input = {.id = input->partner,
                             .symbols = input->length,
                             .position = input->position,
                             .claim = input->record.claim}};
    memcpy(out.input.name, input->record.name, sizeof input->record.name);
    node_send(owner, &out);
}

void pairing_restart(pairing *self, node *owner)
{
    *self = (pairing){
        .owner = owner, .ours_unread = true, .has_news = true, .last_pair = self->last_pair};
    arrivals_forget_peers_open(owner->store);
    spooled_input input;
    for (uint64_t at = owner->peer.raw_end; spooled_at(owner->store, at, &input);
         at = input.position + input.length)
        send_pairing(owner, &input);
}

/* A peer of protocol 1 keeps no record of an input's fate, so neither node may count on one. */
static void settle_bobs(pairing *self, uint64_t id)
{
    if (!node_protocol(self->owner)->seals_inputs)
        arrivals_forget(self->owner->store, ARRIVED_AT_PEER, id);
    else
        arrivals_close(self->owner->store, ARRIVED_AT_PEER, id);
    self->unpaired_at_bob--;
}

static void reject_ours(pairing *self, uint64_t id, const char *reason)
{
    spooled_input ours;
    if (spooled_find(self->owner->store, id, &ours))
        intake_reject(self->owner->intake, &ours, reason);
}

static void reject_bobs(pairing *self, uint64_t id, const char *reason)
{
    settle_bobs(self, id);
    message out = {.type = MESSAGE_REJECT, .refusal.id = id};
    snprintf(out.refusal.reason, REASON_MAX, "%.*s", REASON_MAX - 1, reason);
    node_send(self->owner, &out);
}

static void reject_both(pairing *self, uint64_t ours, uint64_t bobs, const char *reason)
{
    reject_ours(self, ours, reason);
    reject_bobs(self, bobs, reason);
}

static void match(pairing *self, const arrival *ours, const arrival *bobs)
{
    node *owner = self->owner;
    entropy_claim agreed;
    error_msg why;
    if (!inputs_agree(&owner->config->model, ours, bobs, &agreed, &why)) {
        reject_both(self, ours->id, bobs->id, why.text);
        return;
    }
    spooled_input paired;
    if (!spooled_find(owner->store, ours->id, &paired))
        return;
    settle_bobs(self, bobs->id);
    /* Protocol 2 keeps each node's own claim, and settles them when the block starts. */
    if (!node_protocol(owner)->seals_inputs)
        spooled_keep_as_version1(owner->store, &paired, &agreed);
    /* The sequence of events counts Bob's clicks. Other inputs are equally long anyway. */
    intake_pair(owner->intake, &paired, bobs->id, bobs->length);
    send_pairing(owner, &paired);
    self->last_pair.ours = ours->id;
    self->last_pair.bobs = bobs->id;
    self->last_pair.at_ms = owner->state->pairing_ms;
    memcpy(self->last_pair.name, ours->name, sizeof ours->name);
}

void pairing_note_namesakes(pairing *self, const namesakes_message *namesakes)
{
    self->namesakes = *namesakes;
}

bool pairing_announced(pairing *self, const input_message *input, error_msg *err)
{
    node *owner = self->owner;
    if (input->id <= self->last_heard)
        return FAIL(err, "an input announced out of order");
    self->last_heard = input->id;
    if (spooled_have_partner(owner->store, input->id))
        return true;
    if (self->unpaired_at_bob == INPUT_WAITING_MAX)
        return FAIL(err, "more than %d unpaired files", INPUT_WAITING_MAX);
    arrival bobs = {.id = input->id,
                    .length = input->symbols,
                    .extent = input->extent,
                    .claim = input->claim,
                    .namesakes = self->namesakes.id == input->id ? self->namesakes.count : 0,
                    .arrived_ms = owner->state->pairing_ms - input->waited_ms};
    memcpy(bobs.name, input->name, sizeof bobs.name);
    arrivals_put_peers(owner->store, &bobs, true);
    self->unpaired_at_bob++;
    self->bobs_unread = self->has_news = true;
    return true;
}

void pairing_arrived(pairing *self)
{
    self->ours_unread = self->has_news = true;
}

static bool read_ours(pairing *self)
{
    store *stored = self->owner->store;
    arrival ours, bobs;
    if (!arrivals_open_up_to(stored, ARRIVED_AT_PEER, self->bobs_read, &bobs)) {
        self->ours_read = arrivals_newest_here(stored);
        return false;
    }
    if (!arrivals_open_after(stored, ARRIVED_HERE, self->ours_read, &ours))
        return false;
    self->ours_read = ours.id;
    if (arrivals_open_named(stored, ARRIVED_AT_PEER, ours.name, &bobs) &&
        bobs.id <= self->bobs_read)
        match(self, &ours, &bobs);
    return true;
}

static bool read_bobs(pairing *self)
{
    store *stored = self->owner->store;
    arrival ours, bobs;
    if (!arrivals_open_after(stored, ARRIVED_AT_PEER, self->bobs_read, &bobs))
        return false;
    self->bobs_read = bobs.id;
    if (arrivals_open_named(stored, ARRIVED_HERE, bobs.name, &ours))
        match(self, &ours, &bobs);
    return true;
}

bool pairing_is_behind(const pairing *self)
{
    return !self->held && (self->ours_unread || self->bobs_unread);
}

bool pairing_advance(pairing *self)
{
    size_t steps = 0;
    /* Hers come first, so that each of Bob's may then take any of them. */
    for (; steps < INPUTS_A_TURN && pairing_is_behind(self); steps++) {
        if (self->ours_unread)
            self->ours_unread = read_ours(self);
        else
            self->bobs_unread = read_bobs(self);
    }
    return steps > 0;
}

static double seconds_since(const node *owner, uint64_t pairing_ms)
{
    return (double)(owner->state->pairing_ms - pairing_ms) / 1000;
}

typedef enum {
    STRAY_OLDEST,
    STRAY_NEWEST,
    STRAY_LOWEST,
} stray_choice;

static bool find_stray(const node *owner, bool at_bob, stray_choice which, arrival *found)
{
    const arrival_list list = at_bob ? ARRIVED_AT_PEER : ARRIVED_HERE;
    if (which == STRAY_OLDEST)
        return arrivals_open_after(owner->store, list, 0, found);
    if (which == STRAY_NEWEST)
        return arrivals_open_up_to(owner->store, list, INT64_MAX, found);
    return arrivals_open_from(owner->store, list, DEVICE_NAME_PREFIX, found) &&
           device_numbered(found->name);
}

void pairing_survey(const pairing *self, stray_survey surveys[2])
{
    for (int at_bob = 0; at_bob < 2; at_bob++) {
        stray_survey *survey = &surveys[at_bob];
        survey->any = find_stray(self->owner, at_bob, STRAY_OLDEST, &survey->oldest) &&
                      find_stray(self->owner, at_bob, STRAY_NEWEST, &survey->newest);
        survey->any_numbered =
            survey->any && find_stray(self->owner, at_bob, STRAY_LOWEST, &survey->lowest);
    }
}

static void describe_strays(const node *owner, const stray_survey *survey, uint64_t count,
                            uint64_t last_paired, flow_backlog *backlog)
{
    if (!survey->any)
        return;
    backlog->unpaired = count;
    backlog->oldest = survey->oldest.name;
    backlog->newest = survey->newest.name;
    backlog->oldest_waited = seconds_since(owner, survey->oldest.arrived_ms);
    backlog->passed_over = survey->newest.id < last_paired;
    if (!survey->any_numbered)
        return;
    backlog->lowest = survey->lowest.name;
    backlog->lowest_waited = seconds_since(owner, survey->lowest.arrived_ms);
}

void pairing_describe(const pairing *self, const stray_survey surveys[2], flow_facts *facts)
{
    const node *owner = self->owner;
    const uint64_t at_alice = surveys[0].any ? intake_status_of(owner->intake).unpaired : 0;
    describe_strays(owner, &surveys[0], at_alice, self->last_pair.ours, &facts->alice);
    describe_strays(owner, &surveys[1], self->unpaired_at_bob, self->last_pair.bobs, &facts->bob);
    facts->last_paired = self->last_pair.name;
    facts->since_last_paired = seconds_since(owner, self->last_pair.at_ms);
    facts->has_news = self->has_news;
    facts->holds_unrelated =
        facts->step.good != 0 &&
        arrivals_newest_matching(owner->store, (id_range){1, facts->step.bad}) != 0;
}

uint64_t pairing_set_aside(pairing *self, const flow_decision *decision, const char *reason)
{
    const node *owner = self->owner;
    const stray_choice which = decision->cause == ASIDE_OVERTAKEN ? STRAY_LOWEST : STRAY_OLDEST;
    uint64_t count = 0;
    for (arrival next;
         count < decision->count && find_stray(owner, decision->at_bob, which, &next) &&
         seconds_since(owner, next.arrived_ms) >= decision->waited &&
         (decision->below == NULL || strverscmp(next.name, decision->below) <= 0);
         count++) {
        if (decision->at_bob)
            reject_bobs(self, next.id, reason);
        else
            reject_ours(self, next.id, reason);
    }
    return count;
}

/* The newest pair that is held back among these of Alice's ids. */
static bool find_held(store *stored, id_range among, arrival *ours, arrival *bobs)
{
    return arrivals_find(stored, ARRIVED_HERE, arrivals_newest_matching(stored, among), ours) &&
           arrivals_open_named(stored, ARRIVED_AT_PEER, ours->name, bobs);
}

id_range pairing_probe(pairing *self, const flow_decision *decision)
{
    const node *owner = self->owner;
    const uint64_t end = owner->state->raw_end + decision->count;
    id_range among = decision->held, taken = {0, 0};
    arrival ours, bobs;
    for (size_t tries = 0; tries < SET_ASIDE_MAX && owner->state->raw_end < end &&
                           find_held(owner->store, among, &ours, &bobs);
         tries++) {
        match(self, &ours, &bobs);
        taken = (id_range){ours.id, taken.last != 0 ? taken.last : ours.id};
        among.last = ours.id - 1;
    }
    if (taken.first == 0 && among.last == INT64_MAX)
        self->has_news = false;
    return taken;
}

void pairing_set_aside_held(pairing *self, const flow_decision *decision, const char *reason)
{
    arrival ours, bobs;
    for (uint64_t count = 0;
         count < decision->count && find_held(self->owner->store, decision->held, &ours, &bobs);
         count++)
        reject_both(self, ours.id, bobs.id, reason);
}
