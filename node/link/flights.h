/* The blocks in flight: their messages, their seals, and their turns on the workers. */
#ifndef QKDRECON_NODE_LINK_FLIGHTS_H
#define QKDRECON_NODE_LINK_FLIGHTS_H

#include <stdatomic.h>

#include "lib/block/messages.h"
#include "node/base/context.h"
#include "node/input/cut.h"
#include "node/link/flight_events.h"
#include "node/store/spool.h"

typedef struct flights flights;

struct flight {
    /* Set once, before any worker sees it. */
    flights *owner;
    uint64_t id;
    uint64_t position, length; /* in the stream of paired symbols */
    spool_span *spans;
    size_t span_count;
    flight_events *events; /* NULL unless it is sifted from those */

    /* The event loop's. */
    LIST_ENTRY(flight) others;
    /* Bob's half seals his verdict, and Alice's her commit. */
    struct {
        uint8_t bob[SEAL_KEY_BYTES], alice[SEAL_KEY_BYTES];
    } seal_keys;
    uint64_t seal_position;
    bool has_seal_keys;
    job work;
    bool busy, loaded, looks_related;

    /* A worker's while `busy`, and otherwise the event loop's. */
    block_state state;
    block_message in, out;
    turn_result result;
    error_msg problem;

    /* Set by the event loop, and read by both. */
    atomic_bool abandoned;
};

flights *flights_new(node *owner);
void flights_free(flights *self);

/* Spends the symbols of the cut on a new block. */
flight *flights_take(flights *self, uint64_t id, const block_cut *cut);

flight *flights_find(const flights *self, uint64_t id);
/* Accounts for a message from the peer. Returns its block, or NULL if that expects nothing. */
flight *flights_accept(flights *self, block_message *in, error_msg *err);
/* Has a worker answer the accepted message, or ends the block if it was an abort. */
bool flight_take_turn(flight *which, error_msg *err);
/* Accounts for `out` and sends it, under this side's seal if asked to. */
void flight_send(flight *which, bool sealed);

/* Spends the next authentication key on this block. */
bool flight_take_seal_keys(flight *which);
/* Checks the seal on the accepted message. If it is wrong, the block ends. */
bool flight_check_seal(flight *which, error_msg *err);

/* Puts the output in the store and ends the block, as OUTCOME_OK or OUTCOME_PENDING. */
void flight_store_key(flight *which, uint64_t refill_keys, block_outcome outcome);
void flight_end(flight *which, block_outcome outcome);

/* Ends every block, because the link is gone. */
void flights_interrupt(flights *self);

size_t flights_count(const flights *self);
uint64_t flights_symbols(const flights *self);
/* Whether one of them has already shown that the nodes' inputs belong together. */
bool flights_look_related(const flights *self);
/* Spent symbols before this position are no longer needed from the spool. */
uint64_t flights_loaded_up_to(const flights *self);
/* The same for Alice's events. */
pulse_mark flights_pulses_loaded_up_to(const flights *self);

/* Every spent symbol ends up in a block's record, and every finished block in one line of the log.
 */

void accounts_record(node *self, block_record *record, block_outcome outcome);

/* After a start: the blocks that were in flight count as interrupted. */
void accounts_close_unfinished(node *self);
/* Spends symbols whose offers never arrived, and counts them as one interrupted block. */
void accounts_skip_to(node *self, uint64_t position);
/* Pending blocks up to key_end are in both stores. If that is final, the others never will be. */
void accounts_confirm_keys(node *self, uint64_t key_end, bool final);

#endif
