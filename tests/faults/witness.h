/*
 * An account of a link that is kept from outside: from the messages, from what consumers get, and
 * from the files. It fails the test as soon as a promise of docs/promises.md is broken.
 */
#ifndef QKDRECON_TESTS_WITNESS_H
#define QKDRECON_TESTS_WITNESS_H

#include <check.h>

#include "lib/block/messages.h"
#include "tests/support/simulated_link.h"

enum {
    WITNESS_TAPE_MAX = 1 << 14,
    WITNESS_LIST_MAX = 1024,
};

typedef enum {
    COPY_NONE,
    COPY_WAITING,
    COPY_IN_DOUBT, /* its node crashed while serving it, or it may have expired */
    COPY_COLLECTED,
} copy_state;

typedef struct {
    key_id id;
    uint64_t position, bytes;
    bool reached_master, is_chunk;
    copy_state copies[2]; /* for a slave at Bob, and at Alice */
} assigned_key;

typedef struct {
    char story[160]; /* for the failure message */

    uint8_t tape[WITNESS_TAPE_MAX]; /* every byte of key that Bob ever said he had stored */
    uint64_t committed, assigned, exported[2];
    assigned_key keys[WITNESS_LIST_MAX];
    size_t key_count;

    uint64_t offered;    /* symbols */
    pulse_mark answered; /* what Alice had spent when she last told her bases */
    uint8_t seal_keys[WITNESS_LIST_MAX][SEAL_KEY_BYTES];
    size_t seal_count;
    struct {
        uint64_t id, position;
        bool paired;
        claim_kind claim;
    } inputs[26]; /* the files are named a to z */
} witness;

#define EXPECT(seen, condition)                                                                    \
    do {                                                                                           \
        if (!(condition))                                                                          \
            ck_abort_msg("%s: not so: %s", (seen)->story, #condition);                             \
    } while (0)

void witness_message(witness *self, const link_end *sender, const bitvec *bytes);
/* A key that a consumer got. Returns its entry. */
assigned_key *witness_key(witness *self, const delivered_key *key);
/* Takes the exported files from a node's folder, as a KMS would. */
void witness_take_exports(witness *self, const link_end *end);

/* No authentication key is on the key tape. */
void witness_check_seal_keys(const witness *self);

#endif
