/*
 * A node's durable state: one folder with an SQLite database for the bookkeeping, and plain files,
 * overwritten in place, for everything secret. Only the event-loop thread uses it.
 *
 * Changes gather in one transaction until store_commit. The first failure sticks: later calls do
 * nothing and every commit fails, so a caller that acts only after a commit needs no other check.
 */
#ifndef QKDRECON_NODE_STORE_STORE_H
#define QKDRECON_NODE_STORE_STORE_H

#include <stdint.h>

#include "lib/base/error.h"
#include "lib/sifting/event.h"

enum {
    STORE_FORMAT_VERSION = 3
};

/* Only the store changes these, and store_commit saves them. Ranges are half-open. */
typedef struct {
    uint64_t id, peer_id; /* random; the peer's is 0 until the first handshake */
    uint64_t generation;  /* counts commits, so that the peer can notice a rollback */
    uint64_t protocol;    /* the version last spoken, which never falls; 0 before the first */
    uint64_t salt[2];     /* for input fingerprints */

    /* Paired input is one sequence of symbols; [raw_spent, raw_end) is unused. */
    uint64_t alphabet, raw_spent, raw_end;
    uint64_t next_input, next_block, next_fingerprint;
    uint64_t listed_up_to;   /* at Alice: the last of Bob's arrivals in the newest block */
    pulse_mark pulses_spent; /* at Alice: no new block may have an earlier pulse */
    uint64_t double_clicks;  /* in all the input that was accepted */

    /* Key lies on a tape; both nodes hold [key_assigned, key_confirmed) unassigned. */
    uint64_t key_assigned, key_confirmed, key_end;
    uint64_t granted_bytes;                  /* assigned, and waiting here to be collected */
    uint64_t streams_opened, files_numbered; /* at Alice: streams, and exported files */

    /* One-time authentication keys lie on another; [auth_next, auth_end) is unused. */
    uint64_t auth_pool, auth_next, auth_end;

    /* Changes from here on need no commit of their own and start no generation. */
    uint64_t peer_generation;
    uint64_t running_ms; /* a clock that runs with the daemon and cannot jump */
    uint64_t pairing_ms; /* one that runs while input could find its partner */
} store_state;

typedef struct store store;

typedef enum {
    STORE_CREATE, /* locked, made if need be, checked and tidied */
    STORE_READ,   /* may be in use by a daemon */
    STORE_RESET,  /* locked, and started afresh but for the history, the records and the protocol */
} store_mode;

bool store_exists(const char *folder);
store *store_open(const char *folder, store_mode mode, error_msg *err);
/* Drops what is not committed. */
void store_close(store *self);

const store_state *store_state_of(const store *self);
const char *store_spool_folder(const store *self);

/* Whether the disk could take so much more key, and the records that go with it. */
bool store_has_room(store *self, uint64_t key_bytes, error_msg *err);

/* Starts a generation, as commits do from now on. Before, a restored store could catch up. */
void store_start_generations(store *self);

/* Makes all changes durable, then erases the secrets that they released. */
bool store_commit(store *self, error_msg *err);
/* Has the next commit save the clocks and the peer's generation, even if nothing else changed. */
void store_save_soon(store *self);
/* Reports a failure from outside, after which nothing more may be committed. */
void store_fail(store *self, const error_msg *cause);

/* The steps by which a node moves the store's counters. */

void counters_set_alphabet(store *self, uint64_t alphabet);
/* The peer's store, and the newest generation that it has named. */
void counters_note_peer(store *self, uint64_t id, uint64_t generation);
void counters_note_protocol(store *self, uint64_t version);
void counters_advance_clocks(store *self, uint64_t running_ms, uint64_t pairing_ms);
/* Later inputs and blocks get greater ids. */
void counters_use_input_id(store *self, uint64_t id);
void counters_use_block_id(store *self, uint64_t id);
void counters_note_listed(store *self, uint64_t id);
void counters_add_double_clicks(store *self, uint64_t count);
/* Lengthens the sequence of paired symbols by a gap that no input fills. */
void counters_skip_symbols(store *self, uint64_t count);
/* The next of an exported file, from 0. */
uint64_t counters_use_export_number(store *self);
/* Each marks all before `end`, in the sequence of paired symbols, in that of pulses or on the key
 * tape. */
void counters_spend_symbols(store *self, uint64_t end);
void counters_spend_pulses(store *self, pulse_mark end);
void counters_confirm_key(store *self, uint64_t end);
void counters_assign_key(store *self, uint64_t end);

#endif
