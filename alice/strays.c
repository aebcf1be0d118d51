#include "alice/strays.h"

#include <math.h>
#include <string.h>

#include "node/input/device_shelf.h"
#include "node/input/intake.h"

/* Time for an operator to move a chunk back from rejected/ on the second node, too. */
static const double OVERTAKEN_GRACE_SECONDS = 5;

static double seconds_since(const node *owner, uint64_t pairing_ms)
{
    return (double)(owner->state->pairing_ms - pairing_ms) / 1000;
}

static bool is_chunk(const char *name)
{
    return strncmp(name, SHELF_NAME_PREFIX, strlen(SHELF_NAME_PREFIX)) == 0;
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
        exists = at_bob ? arrivals_open_from(stored, SHELF_NAME_PREFIX, found)
                        : chunks_unpaired_from(stored, SHELF_NAME_PREFIX, &ours);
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
