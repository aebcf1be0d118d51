#include "alice/pairing.h"

#include <inttypes.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "common/runtime/memory.h"
#include "node/base/outbox.h"
#include "node/flow/intake.h"

/* When a node can hold no more unpaired files, the oldest makes room after this long. */
enum {
    CROWDED_WAIT_MS = 60000
};

static const double EXPIRY_PERIOD_SECONDS = 0.25;

typedef struct announcement {
    input_message input;
    uint64_t heard_ms;
    struct announcement *same_name; /* the next younger; only the oldest is in the tree */
    TAILQ_ENTRY(announcement) order;
} announcement;

static int by_name(const void *a, const void *b)
{
    return strcmp(((const announcement *)a)->input.name, ((const announcement *)b)->input.name);
}

void pairing_init(pairing *self, node *owner)
{
    *self = (pairing){.owner = owner};
    TAILQ_INIT(&self->announced);
}

static void remember(pairing *self, const input_message *input)
{
    announcement *added = xcalloc(1, sizeof *added);
    added->input = *input;
    added->heard_ms = self->owner->state->pairing_ms;
    announcement **oldest = tsearch(added, &self->by_name, by_name);
    REQUIRE(oldest != NULL);
    announcement *last = *oldest;
    while (last->same_name != NULL)
        last = last->same_name;
    if (last != added)
        last->same_name = added;
    TAILQ_INSERT_TAIL(&self->announced, added, order);
    self->count++;
}

/* Only for the oldest of its name. */
static void forget(pairing *self, announcement *oldest)
{
    tdelete(oldest, &self->by_name, by_name);
    REQUIRE(oldest->same_name == NULL || tsearch(oldest->same_name, &self->by_name, by_name));
    TAILQ_REMOVE(&self->announced, oldest, order);
    self->count--;
    free(oldest);
}

void pairing_clear(pairing *self)
{
    for (announcement *next = TAILQ_FIRST(&self->announced), *which; (which = next) != NULL;) {
        next = TAILQ_NEXT(which, order);
        forget(self, which);
    }
}

static void send_pairing(node *owner, const raw_chunk *chunk)
{
    node_send(owner, &(message){.type = MESSAGE_PAIR,
                                .input = {.id = chunk->partner,
                                          .position = chunk->position,
                                          .claim = chunk->claim}});
}

static void send_rejection(node *owner, uint64_t id, const char *reason)
{
    message out = {.type = MESSAGE_REJECT, .refusal.id = id};
    snprintf(out.refusal.reason, REASON_MAX, "%.*s", REASON_MAX - 1, reason);
    node_send(owner, &out);
}

void pairing_restart(pairing *self)
{
    pairing_clear(self);
    raw_chunk chunk;
    for (uint64_t at = self->owner->peer.raw_end; chunks_at(self->owner->store, at, &chunk);
         at = chunk.position + chunk.symbols)
        send_pairing(self->owner, &chunk);
}

static void match(node *owner, raw_chunk *ours, const input_message *theirs)
{
    entropy_claim agreed;
    error_msg why;
    error_set(&why, "the lengths differ: Alice's file has %" PRIu64 " symbols and Bob's %" PRIu64,
              ours->symbols, theirs->symbols);
    if (ours->symbols == theirs->symbols &&
        model_agree_claim(&owner->config->model, &ours->claim, &theirs->claim, ours->symbols,
                          &agreed, &why)) {
        intake_pair(owner->intake, ours, theirs->id, &agreed);
        send_pairing(owner, ours);
    } else {
        intake_reject(owner->intake, ours, why.text);
        send_rejection(owner, theirs->id, why.text);
    }
}

bool pairing_announced(pairing *self, const input_message *input, error_msg *err)
{
    raw_chunk ours;
    if (chunks_have_partner(self->owner->store, input->id))
        return true;
    if (chunks_unpaired_named(self->owner->store, input->name, &ours))
        match(self->owner, &ours, input);
    else if (self->count < INPUT_WAITING_MAX)
        remember(self, input);
    else
        return FAIL(err, "more than %d unpaired files", INPUT_WAITING_MAX);
    return true;
}

void pairing_arrived(pairing *self, raw_chunk *chunk)
{
    announcement wanted;
    memcpy(wanted.input.name, chunk->name, sizeof chunk->name);
    announcement **found = tfind(&wanted, &self->by_name, by_name);
    if (found != NULL) {
        announcement *oldest = *found;
        match(self->owner, chunk, &oldest->input);
        forget(self, oldest);
    }
}

static bool is_overdue(const node *owner, uint64_t waited_ms, uint64_t waiting_files)
{
    return (double)waited_ms > 1000 * owner->config->unpaired_seconds ||
           (waiting_files >= INPUT_WAITING_MAX && waited_ms > CROWDED_WAIT_MS);
}

void pairing_expire(pairing *self)
{
    node *owner = self->owner;
    if (owner->now < self->next_expiry)
        return;
    self->next_expiry = owner->now + EXPIRY_PERIOD_SECONDS;
    const uint64_t now_ms = owner->state->pairing_ms;

    /* The count at the start decides, so a full table gives up all its stale files at once. */
    const uint64_t our_count = intake_status_of(owner->intake).unpaired, their_count = self->count;
    raw_chunk ours;
    while (our_count > 0 && chunks_unpaired_after(owner->store, 0, &ours) &&
           is_overdue(owner, now_ms - ours.arrived_ms, our_count))
        intake_reject(owner->intake, &ours, "Bob has had no file of this name for too long");
    for (announcement *theirs = TAILQ_FIRST(&self->announced), *next;
         theirs != NULL &&
         is_overdue(owner, now_ms - theirs->heard_ms + theirs->input.waited_ms, their_count);
         theirs = next) {
        next = TAILQ_NEXT(theirs, order);
        send_rejection(owner, theirs->input.id, "Alice has had no file of this name for too long");
        forget(self, theirs);
    }
}
