/* The inside of a block, and what alice.c and bob.c build their steps from. */
#ifndef QKDRECON_LIB_BLOCK_INTERNAL_H
#define QKDRECON_LIB_BLOCK_INTERNAL_H

#include "lib/block/messages.h"
#include "lib/block/verify.h"
#include "lib/bounds/health.h"

enum {
    PROBE_SYMBOLS = 1024
};

/* A stretch of one side's protocol. It runs until the block needs something, and returns that. */
typedef block_need block_stage(block_engine *self);

/* It is reconciled, verified and hashed by itself. Its figures are in the block's record. */
typedef struct {
    symbol_array symbols; /* until it is reconciled */
    reconcile_input input;
    reconcile_session *session; /* likewise */
    reconcile_summary summary;
    verifier check;
    entropy_bound bound;
    bitvec output;
} block_part;

/* For a block of events. */
typedef struct {
    event_feed *feed;
    click_list clicks;
    pulse_range pulses;               /* at Alice */
    bitvec bases;                     /* of the sifted symbols */
    bool lacks_states;                /* Alice's word on either basis */
    symbol_array own_test, peer_test; /* the test basis, where it is disclosed */

    /* Where intensities are announced. */
    bitvec test_levels[LEVEL_PLANES];
    bitvec at_decoy; /* for each bit of the key basis */
    uint64_t errors_at_decoy;
    bool tallied; /* both sides know those */
} block_sifting;

struct block_engine {
    const block_setup *setup;
    const security_model *model;
    const model_rules *rules;
    bool is_alice;
    block_offer offer;
    block_evidence evidence;
    block_record record; /* with the ledger */

    /* Where it stands. */
    block_need need;
    block_stage *next; /* runs once the need is met */
    struct {
        block_stage *stage;
        bool at_once;
    } expected[STEP_COUNT]; /* of the peer's next message */
    block_message in, out;
    error_msg problem;

    /* The terms, the inputs and the body of every message; while one is being sent, its seal too.
     */
    bitvec transcript;
    size_t transcript_bits_max, last_body_start, last_body_end;
    struct {
        uint8_t bob[SEAL_KEY_BYTES], alice[SEAL_KEY_BYTES];
    } auth_key;
    uint64_t auth_key_position;
    bool has_auth_key;

    block_sifting sifting;
    symbol_array symbols;       /* until they are split into parts */
    source_health health;       /* at Alice */
    double expected_error_rate; /* at Alice */
    uint64_t shuffle_seed;
    block_sample sample;
    uint16_t *bob_sample;
    /* Secret, unless the block has failed without a sample: then they show its error rate. */
    uint16_t probe[PROBE_SYMBOLS];
    size_t probe_count;

    block_part parts[BLOCK_PARTS_MAX];
    size_t part_count; /* 0 until reconciling begins */
    size_t reconcile_rounds;
    turn_timer timer;
    bool looks_related; /* to the session of every part */

    block_seeds seeds;
    size_t verify_attempts;
    bitvec output; /* the hashed bits of one part after the other: whole bytes */

    uint64_t key_position, auth_keys_lacking; /* as the caller gave them */
    block_commit commit;
};

block_stage alice_begin, bob_begin;

/* block.c: how a stage ends. */

block_need wait_for(block_engine *self, block_need need, block_stage *then);
/* Names a step that the peer's next message may have, besides an abort. */
void expect(block_engine *self, block_step step, block_stage *stage);
/* The same for a stage that is short, and must run in the order in which messages come. */
void expect_at_once(block_engine *self, block_step step, block_stage *stage);
/* Charges `out` to the ledger and sends it. Then the block waits for what it expects, or is over.
 */
block_need send_out(block_engine *self, block_step step);
/* The same in two halves, under this side's seal if the link has seals. */
void write_sealed(block_engine *self, block_step step);
block_need send_written(block_engine *self);
block_need with_auth_key(block_engine *self, block_stage *then);
/* For the message in `in`. If it is wrong, the stage returns BLOCK_BROKEN. */
bool peer_seal_holds(block_engine *self);
/* Shares the output as the commit says, and has the caller store it. */
block_need store_output(block_engine *self, block_outcome outcome, block_stage *then);
block_need give_up(block_engine *self, block_outcome reason);
/* `why` is NULL if the problem is set already. */
block_need broken(block_engine *self, block_outcome outcome, const char *why);
block_need malformed(block_engine *self);

/* sift.c: from events to symbols. docs/events.md has the argument. */

/* Whether this side's clicks betray a receiver with which Eve could move pulses between bases. */
bool sift_can_be_steered(const block_engine *self);
/* At Alice: fills in her reply. Returns how many clicks have no event of hers. */
size_t sift_compare_bases(const block_engine *self, sift_reply *reply);
/* Leaves the block with the symbols that are kept. False if a level does not exist. */
bool sift_keep(block_engine *self, const sift_reply *reply);
void sift_find_missing_states(const block_engine *self, bool missing[BASES]);
void sift_set_test_basis_apart(block_engine *self);
/* Once both sides' test bases are known. */
void sift_weigh_test_basis(block_engine *self);
/* Why the sifted block can give no key, or OUTCOME_IN_FLIGHT. Each side judges for itself. */
block_outcome sift_judge(const block_engine *self);
/* At Bob, while the session is still open: counts his corrections at the decoy intensity. */
void sift_tally(block_engine *self, const reconcile_session *session);

/* parts.c: the sample, the split and reconciliation. */

/* Once the sample is out: drops what does not fill a frame, if allowed. False if any is left. */
bool parts_fit_frames(block_engine *self);
/* With both halves of the sample known, counts its errors. */
void parts_weigh_sample(block_engine *self);
/* Opens a session for each part. `split` counts only if there are two. False if one is empty. */
bool parts_begin(block_engine *self, const bitvec *split);
/* Whether `in` has a parcel for each part, and no more. */
bool parts_match_parcels(const block_engine *self);
/*
 * One turn of every session that is still running, from `in` unless it is Alice's first. Once all
 * have finished, the parts hold x_S instead of their symbols. A failure breaks the block.
 */
reconcile_step parts_reconcile(block_engine *self, bool first);
/* Whether frames failed, and nothing has shown the error rate. */
bool parts_may_probe(const block_engine *self);
/* Writes this side's probe, or counts the errors against the peer's. No key may follow either. */
void parts_write_probe(block_engine *self);
bool parts_read_probe(block_engine *self);

/* length.c: from the reconciled parts to the key. */

/* What a block has yet to disclose if its tags are equal. */
typedef enum {
    TAGS_DUE,
    VERDICT_DUE,
    NOTHING_DUE,
} still_due;

/* Works out each part's bound from the errors that are known by now. */
void length_measure(block_engine *self);
/* Books each part's secure length. Returns their sum in bytes, or 0 if it leaves no key. */
uint64_t length_settle(block_engine *self, still_due due);
size_t length_tag_seed_bits(const block_engine *self);
size_t length_hash_seed_bits(const block_engine *self);
uint64_t length_tag(const block_engine *self, size_t part);
/* For a block in one piece: takes Bob's word on the groups, and forfeits frames that are wrong. */
void length_narrow_search(block_engine *self, const bitvec *differing);
/* Hashes each part to the length that was last settled. */
void length_hash(block_engine *self);

/* diagnosis.c: why a block gives no key. No length rests on it. */

bool diagnosis_unrelated(const block_engine *self);
/* Both may set the record's smallest block. */
block_outcome diagnose(block_engine *self);
block_outcome diagnose_too_short(block_engine *self);

#endif
