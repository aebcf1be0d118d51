#include "tests/faults/stream_users.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/keys/key_desk.h"
#include "node/store/grants.h"

enum {
    KEPT, /* stays open until the fault is over */
    CLOSED_EARLY,
    STREAM_COUNT,
    CHUNKS = 4,
    CHUNK_BYTES = 16,
};

typedef struct stream_users {
    bool fault_is_over;
    struct {
        const assigned_key *key;
        copy_state copies[2]; /* at Bob, and at Alice */
    } chunks[STREAM_COUNT][CHUNKS];
} stream_users;

typedef struct {
    stream_client client;
    trial *run;
    link_end *end;
    stream_call call;
} request;

static bool may_share(stream_client *client, const char *partner)
{
    (void)client, (void)partner;
    return true;
}

static void see_chunk(const request *asked, const stream_result *result)
{
    trial *run = asked->run;
    witness *seen = &run->seen;
    const size_t stream = asked->call.id.bytes[1];
    const assigned_key **key = &run->streams->chunks[stream][asked->call.index].key;
    copy_state *copy =
        &run->streams->chunks[stream][asked->call.index].copies[asked->end->role->is_alice];
    /* A close may erase a chunk whose assignment never left Alice. */
    if (stream == CLOSED_EARLY && !run->streams->fault_is_over && result->status != STREAM_OK)
        run->refused_draw_bytes += CHUNK_BYTES;
    if (trial_is_dead(run, asked->end) || strstr(result->why, "stopping") != NULL) {
        *copy = *copy == COPY_NONE ? COPY_IN_DOUBT : *copy;
    } else if (result->status == STREAM_OK) {
        assigned_key *given = witness_key(seen, result->chunk);
        const bool both_ends_get_one_chunk = *key != NULL ? *key == given : !given->reached_master;
        EXPECT(seen, both_ends_get_one_chunk);
        EXPECT(seen, *copy != COPY_COLLECTED);
        given->reached_master = true;
        *key = given;
        *copy = COPY_COLLECTED;
    } else if (run->streams->fault_is_over && stream == KEPT) {
        const bool no_chunk_is_lost = *copy != COPY_NONE;
        EXPECT(seen, no_chunk_is_lost);
    }
}

static void on_result(stream_client *client, const stream_result *result)
{
    request *asked = (request *)client;
    if (asked->call.operation == STREAM_GET)
        see_chunk(asked, result);
    asked->run->open_requests--;
    free(asked);
}

static void call(trial *run, link_end *end, stream_operation operation, size_t stream,
                 uint64_t index)
{
    if (!trial_begin_request(run, end))
        return;
    request *asked = xcalloc(1, sizeof *asked);
    *asked = (request){{may_share, on_result},
                       run,
                       end,
                       {operation,
                        {{1, (uint8_t)stream}},
                        .index = index,
                        .qos.chunk_bytes = CHUNK_BYTES,
                        .least_chunk_bytes = 1}};
    snprintf(asked->call.caller, sizeof asked->call.caller, "user-%s", end->role->name);
    snprintf(asked->call.partner, sizeof asked->call.partner, "user-%s", end->peer->role->name);
    key_service *service = key_desk_service(end->node->desk);
    service->stream(service, &asked->call, &asked->client);
    trial_hand_over(run, end);
}

void stream_users_play(trial *run)
{
    link_end *alice = &run->link->alice, *bob = &run->link->bob;
    run->streams = xcalloc(1, sizeof *run->streams);
    for (size_t stream = 0; stream < STREAM_COUNT; stream++) {
        call(run, stream == KEPT ? bob : alice, STREAM_OPEN, stream, 0);
        call(run, stream == KEPT ? alice : bob, STREAM_OPEN, stream, 0);
    }
    trial_run_events(run, SIZE_MAX);
    call(run, bob, STREAM_GET, KEPT, 0);
    call(run, alice, STREAM_GET, KEPT, 0);
    call(run, alice, STREAM_GET, KEPT, 2);
    trial_draw(run, bob, 1, CHUNK_BYTES, false);
    call(run, bob, STREAM_GET, CLOSED_EARLY, 0);
    call(run, alice, STREAM_GET, CLOSED_EARLY, 1);
    trial_run_ticks(run, 1);
    call(run, bob, STREAM_GET, KEPT, 2);
    call(run, bob, STREAM_GET, KEPT, 1);
    call(run, alice, STREAM_CLOSE, CLOSED_EARLY, 0);
    call(run, bob, STREAM_CLOSE, CLOSED_EARLY, 0);
    trial_run_ticks(run, 1);
}

static void call_at_both(trial *run, stream_operation operation, size_t stream, uint64_t index)
{
    call(run, &run->link->alice, operation, stream, index);
    call(run, &run->link->bob, operation, stream, index);
    trial_run_events(run, SIZE_MAX);
}

void stream_users_finish(trial *run)
{
    witness *seen = &run->seen;
    run->streams->fault_is_over = true;
    call_at_both(run, STREAM_OPEN, KEPT, 0);
    for (uint64_t i = 0; i < 2 * CHUNKS; i++)
        call_at_both(run, STREAM_GET, KEPT, i % CHUNKS);
    for (uint64_t i = 0; i < 2; i++)
        call_at_both(run, STREAM_GET, CLOSED_EARLY, i);
    for (size_t stream = 0; stream < STREAM_COUNT; stream++)
        call_at_both(run, STREAM_CLOSE, stream, 0);
    trial_settle(run);
    EXPECT(seen, run->streams->chunks[KEPT][CHUNKS - 1].key != NULL);
    EXPECT(seen, streams_count(run->link->alice.node->store) == 0);
    EXPECT(seen, streams_count(run->link->bob.node->store) == 0);
    /* Chunks that a close erased are given up on purpose; there is at most one for each index. */
    size_t chunk_count = 0;
    for (size_t i = 0; i < seen->key_count; i++) {
        chunk_count += seen->keys[i].is_chunk;
        seen->keys[i].reached_master |= seen->keys[i].is_chunk;
    }
    EXPECT(seen, chunk_count <= CHUNKS + 2);
    free(run->streams);
}
