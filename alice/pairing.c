#include "alice/pairing.h"

#include <math.h>
#include <string.h>

#include "node/input/device_frame.h"
#include "node/input/intake.h"

enum {
    /* Some tens of milliseconds of work. */
    INPUTS_A_TURN = 1024,
};

static void send_pairing(node *owner, const raw_chunk *chunk)
{
    arrival bobs;
    const bool recorded = arrivals_find(owner->store, ARRIVED_AT_PEER, chunk->partner, &bobs);
    message out = {.type = recorded ? MESSAGE_MATCH : MESSAGE_PAIR,
                   .input = {.id = chunk->partner,
                             .symbols = chunk->symbols,
                             .position = chunk->position,
                             .claim = chunk->claim}};
    memcpy(out.input.name, chunk->name, sizeof chunk->name);
    node_send(owner, &out);
}

void pairing_restart(pairing *self, node *owner)
{
    *self = (pairing){
        .owner = owner, .ours_unread = true, .has_news = true, .last_pair = self->last_pair};
    arrivals_forget_open(owner->store);
    raw_chunk chunk;
    for (uint64_t at = owner->peer.raw_end; chunks_at(owner->store, at, &chunk);
         at = chunk.position + chunk.symbols)
        send_pairing(owner, &chunk);
}

/* A peer of protocol 1 keeps no record of an input's fate, so neither node may count on one. */
static void settle_ours(pairing *self, uint64_t id)
{
    if (!node_protocol(self->owner)->seals_inputs)
        arrivals_forget(self->owner->store, ARRIVED_HERE, id);
}

static void settle_bobs(pairing *self, uint64_t id)
{
    if (!node_protocol(self->owner)->seals_inputs)
        arrivals_forget(self->owner->store, ARRIVED_AT_PEER, id);
    else
        arrivals_close(self->owner->store, id);
    self->unpaired_at_bob--;
}

static void reject_ours(pairing *self, const raw_chunk *ours, const char *reason)
{
    settle_ours(self, ours->id);
    intake_reject(self->owner->intake, ours, reason);
}

static void reject_bobs(pairing *self, uint64_t id, const char *reason)
{
    settle_bobs(self, id);
    message out = {.type = MESSAGE_REJECT, .refusal.id = id};
    snprintf(out.refusal.reason, REASON_MAX, "%.*s", REASON_MAX - 1, reason);
    node_send(self->owner, &out);
}

static void match(pairing *self, raw_chunk *ours, const arrival *bobs)
{
    node *owner = self->owner;
    const arrival alices = arrival_of(ours);
    entropy_claim agreed;
    error_msg why;
    if (!inputs_agree(&owner->config->model, &alices, bobs, &agreed, &why)) {
        reject_ours(self, ours, why.text);
        reject_bobs(self, bobs->id, why.text);
        return;
    }
    settle_ours(self, ours->id);
    settle_bobs(self, bobs->id);
    /* The stream of events counts Bob's clicks. Other inputs are equally long anyway. */
    ours->symbols = bobs->symbols;
    /* Protocol 2 keeps each node's own claim, and settles them when the block starts. */
    intake_pair(owner->intake, ours, bobs->id,
                node_protocol(owner)->seals_inputs ? &alices.claim : &agreed);
    send_pairing(owner, ours);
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
    if (chunks_have_partner(owner->store, input->id))
        return true;
    if (self->unpaired_at_bob == INPUT_WAITING_MAX)
        return FAIL(err, "more than %d unpaired files", INPUT_WAITING_MAX);
    arrival bobs = {.id = input->id,
                    .symbols = input->symbols,
                    .extent = input->extent,
                    .claim = input->claim,
                    .namesakes = self->namesakes.id == input->id ? self->namesakes.count : 0,
                    .arrived_ms = owner->state->pairing_ms - input->waited_ms};
    memcpy(bobs.name, input->name, sizeof bobs.name);
    arrivals_put(owner->store, ARRIVED_AT_PEER, &bobs, true);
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
    raw_chunk ours;
    arrival bobs;
    if (!arrivals_open_up_to(stored, self->bobs_read, &bobs)) {
        self->ours_read = arrivals_newest_here(stored);
        return false;
    }
    if (!chunks_unpaired_after(stored, self->ours_read, &ours))
        return false;
    self->ours_read = ours.id;
    if (arrivals_open_named(stored, ours.name, &bobs) && bobs.id <= self->bobs_read)
        match(self, &ours, &bobs);
    return true;
}

static bool read_bobs(pairing *self)
{
    store *stored = self->owner->store;
    raw_chunk ours;
    arrival bobs;
    if (!arrivals_open_after(stored, self->bobs_read, &bobs))
        return false;
    self->bobs_read = bobs.id;
    if (chunks_unpaired_named(stored, bobs.name, &ours))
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

void pairing_take_held(pairing *self, uint64_t id, const char *reason)
{
    raw_chunk ours;
    arrival bobs;
    if (!chunks_find(self->owner->store, id, &ours) ||
        !arrivals_open_named(self->owner->store, ours.name, &bobs))
        return;
    if (reason == NULL) {
        match(self, &ours, &bobs);
    } else {
        reject_ours(self, &ours, reason);
        reject_bobs(self, bobs.id, reason);
    }
}

void pairing_reject(pairing *self, bool at_bob, uint64_t id, const char *reason)
{
    raw_chunk ours;
    if (at_bob)
        reject_bobs(self, id, reason);
    else if (chunks_find(self->owner->store, id, &ours))
        reject_ours(self, &ours, reason);
}

/* Time for an operator to move a chunk back from rejected/ on the second node, too. */
static const double OVERTAKEN_GRACE_SECONDS = 5;

static double seconds_since(const node *owner, uint64_t pairing_ms)
{
    return (double)(owner->state->pairing_ms - pairing_ms) / 1000;
}

static bool is_chunk(const char *name)
{
    return strncmp(name, DEVICE_NAME_PREFIX, strlen(DEVICE_NAME_PREFIX)) == 0;
}

typedef enum {
    STRAY_OLDEST,
    STRAY_NEWEST,
    STRAY_LOWEST_CHUNK,
} stray_choice;

static bool find_stray(const node *owner, bool at_bob, stray_choice which, arrival *found)
{
    store *stored = owner->store;
    raw_chunk ours;
    bool exists = false;
    if (which == STRAY_OLDEST)
        exists = at_bob ? arrivals_open_after(stored, 0, found)
                        : chunks_unpaired_after(stored, 0, &ours);
    else if (which == STRAY_NEWEST)
        exists = at_bob ? arrivals_open_up_to(stored, INT64_MAX, found)
                        : chunks_unpaired_newest(stored, &ours);
    else
        exists = at_bob ? arrivals_open_from(stored, DEVICE_NAME_PREFIX, found)
                        : chunks_unpaired_from(stored, DEVICE_NAME_PREFIX, &ours);
    if (exists && !at_bob)
        *found = arrival_of(&ours);
    return exists && (which != STRAY_LOWEST_CHUNK || is_chunk(found->name));
}

static bool is_passed_over(const pairing *inputs, const stray_survey *survey, bool at_bob)
{
    return survey->newest.id < (at_bob ? inputs->last_pair.bobs : inputs->last_pair.ours);
}

/*
 * A device's chunk numbers rise, so its latest proves that no lower one will come. Since it may be
 * told to count from 0 again, a number that has been paired proves nothing about later arrivals.
 */
static void find_overtaken(const pairing *inputs, stray_survey surveys[2], bool at_bob)
{
    const node *owner = inputs->owner;
    stray_survey *own = &surveys[at_bob];
    const stray_survey *peer = &surveys[!at_bob];
    const bool peer_has_socket = at_bob || !node_protocol(owner)->reports_flow
                                     ? owner->config->input_socket != NULL
                                     : owner->waiting.heard.has_socket;
    const bool peer_is_ahead = peer->any && !is_passed_over(inputs, peer, !at_bob);
    const char *latest = peer_is_ahead ? peer->newest.name : inputs->last_pair.name;
    arrival lowest;
    if (!own->any || !peer_has_socket || inputs->held || !is_chunk(latest) ||
        !find_stray(owner, at_bob, STRAY_LOWEST_CHUNK, &lowest) || strcmp(lowest.name, latest) >= 0)
        return;
    own->overtaken_waited = fmax(OVERTAKEN_GRACE_SECONDS,
                                 peer_is_ahead ? 0 : seconds_since(owner, inputs->last_pair.at_ms));
    if (seconds_since(owner, lowest.arrived_ms) >= own->overtaken_waited)
        memcpy(own->overtaken_by, latest, sizeof own->overtaken_by);
}

void strays_survey(const pairing *inputs, stray_survey surveys[2])
{
    for (int at_bob = 0; at_bob < 2; at_bob++) {
        stray_survey *survey = &surveys[at_bob];
        *survey = (stray_survey){0};
        survey->any = find_stray(inputs->owner, at_bob, STRAY_OLDEST, &survey->oldest) &&
                      find_stray(inputs->owner, at_bob, STRAY_NEWEST, &survey->newest);
    }
    for (int at_bob = 0; at_bob < 2; at_bob++)
        find_overtaken(inputs, surveys, at_bob);
}

void strays_describe(const pairing *inputs, const stray_survey *survey, bool at_bob,
                     flow_backlog *backlog)
{
    if (!survey->any)
        return;
    const node *owner = inputs->owner;
    backlog->unpaired = at_bob ? inputs->unpaired_at_bob : intake_status_of(owner->intake).unpaired;
    backlog->oldest = survey->oldest.name;
    backlog->newest = survey->newest.name;
    backlog->oldest_waited = seconds_since(owner, survey->oldest.arrived_ms);
    backlog->passed_over = is_passed_over(inputs, survey, at_bob);
    backlog->overtaken_by = survey->overtaken_by[0] != '\0' ? survey->overtaken_by : NULL;
    backlog->overtaken_waited = survey->overtaken_waited;
}

uint64_t strays_set_aside(pairing *inputs, const flow_decision *decision, const char *reason)
{
    const node *owner = inputs->owner;
    const stray_choice which =
        decision->cause == ASIDE_OVERTAKEN ? STRAY_LOWEST_CHUNK : STRAY_OLDEST;
    uint64_t count = 0;
    for (arrival next;
         count < decision->count && find_stray(owner, decision->at_bob, which, &next) &&
         seconds_since(owner, next.arrived_ms) >= decision->waited &&
         (decision->below == NULL || strverscmp(next.name, decision->below) <= 0);
         count++)
        pairing_reject(inputs, decision->at_bob, next.id, reason);
    return count;
}
