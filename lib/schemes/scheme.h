/*
 * What a block needs from a reconciliation scheme. Each scheme has a half for Alice and a half for
 * Bob. They exchange parcels in turns, Alice first and Bob last, and do no I/O.
 *
 * The "sample" is public: test symbols that both sides disclosed and dropped. The "subset" is
 * secret: x_S, the bits of a frame that its syndromes leave open.
 */
#ifndef QKDRECON_LIB_SCHEMES_SCHEME_H
#define QKDRECON_LIB_SCHEMES_SCHEME_H

#include "lib/base/bitvec.h"
#include "lib/base/error.h"
#include "lib/base/workers.h"

/*
 * Bob's frames are decoded side by side, and share his reply. One that has stalled would leave its
 * worker idle until the others stop too, so this tells them when to pause and let the reply go.
 */

/* One for a block. It starts with its clock alone; without one, nothing pauses. */
typedef struct {
    double (*clock)(void); /* monotonic, in seconds */
    workers *pool;
    double replied_at;
    double round_trip;          /* the shortest so far, or 0 */
    _Atomic double ready_since; /* of this turn's first request, or 0 */
} turn_timer;

/* Around each turn, while no frame runs. */
void turn_timer_start(turn_timer *timer, workers *pool);
void turn_timer_stop(turn_timer *timer);

/* From any thread: a frame has its request ready, and much to do once that is answered. */
void turn_timer_note_request(turn_timer *timer);

/*
 * From any thread: a worker is idle, and a request has waited as long as a round trip takes. So a
 * pause never costs more time than waiting has already, and a slow or busy link has none.
 */
bool turn_timer_wants_pause(const turn_timer *timer);

/* The setting of the rate-adaptive schemes behind --code auto. See docs/reconciliation.md. */

/* Trades disclosed bits for decoding time. BALANCED is the default. */
typedef enum {
    EFFORT_FAST,
    EFFORT_BALANCED,
    EFFORT_THOROUGH
} adaptive_effort;

/* A block ends after this many of Alice's parcels; a scheme gives up on its frames before. */
enum {
    RECONCILE_MAX_ROUNDS = 200
};

/*
 * The leak ledger charges every bit of `disclosed` and none of `open`. So `open` may depend only on
 * the settings, the sample, earlier parcels and timing, and `disclosed` must be prefix-free: its
 * length follows from that same public data and from its own leading bits. An empty one is the
 * only exception, and only if a later one counts it, as in tree/polar_plan.h.
 */
typedef struct {
    bitvec open;
    bitvec disclosed;
} parcel;

/* All of it outlives the session. */
typedef struct {
    /* This side's kept symbols, already shuffled. NULL for a packed scheme. */
    const uint16_t *symbols;
    /*
     * For a packed scheme instead: the kept bits in their order of arrival, padded with zeros to a
     * whole word, and the public seed by which the scheme itself spreads bursts of errors.
     */
    const uint64_t *bits;
    uint64_t shuffle_seed;
    size_t count; /* a positive multiple of the granule */
    const uint16_t *alice_sample, *bob_sample;
    size_t sample_count; /* may be 0, whatever the scheme would like */
    workers *pool;       /* for workers_for; may be NULL */
    turn_timer *timer;   /* Bob's, for all sessions of the block; may be NULL */
} reconcile_input;

typedef enum {
    RECONCILE_CONTINUE,
    RECONCILE_FINISHED,  /* at Bob, `out` is his last parcel; at Alice, it stays empty */
    RECONCILE_MALFORMED, /* the peer broke the scheme's rules; see err */
} reconcile_step;

/* Equal on both sides, so drawn from the parcels, except where marked. */
typedef struct {
    size_t frames;
    size_t decoded_symbols;
    size_t symbol_errors;   /* among the decoded symbols; exact, for the key length rests on it */
    double channel_entropy; /* the estimate of H(X|Y), in bits a symbol */
    size_t msc_finishes;    /* Bob only: words that the MSC finish completed */
} reconcile_summary;

/* A decoded frame meets every disclosed check, so an equal x_S means an equal frame. */
typedef struct {
    bool decoded;
    size_t subset_bits; /* the length of x_S, also for a frame that failed */
} reconcile_frame;

typedef struct reconciler reconciler;
typedef struct reconcile_session reconcile_session;

/* One block on one side. A scheme embeds this first in its own state. */
struct reconcile_session {
    /* `in` is NULL for Alice's first turn; `out` starts empty. */
    reconcile_step (*step)(reconcile_session *self, const parcel *in, parcel *out, error_msg *err);

    /* These four may be called once the session has finished. */
    reconcile_summary (*summary)(const reconcile_session *self);
    reconcile_frame (*frame)(const reconcile_session *self, size_t index);
    /*
     * Appends x_S of a decoded frame. The frames cover all kept symbols, and a frame's x_S and
     * syndromes together determine its symbols: the key length rests on both facts.
     */
    void (*append_subset)(const reconcile_session *self, size_t index, bitvec *out);
    /*
     * Bob only, and NULL unless the scheme is packed: sets the bit of each symbol that he has
     * corrected, in the order of the input. `positions` has words_for_bits(count) words.
     */
    void (*mark_errors)(const reconcile_session *self, uint64_t *positions);

    void (*close)(reconcile_session *self);

    /* Alice only, and only a hint: Bob's replies show that his symbols belong with hers. */
    bool looks_related;
};

/*
 * One link on one side. Any thread may call it, and its sessions run side by side. A session
 * learns from others only what they had disclosed, and been charged for, before it was opened.
 */
struct reconciler {
    size_t granule; /* the kept symbols of a block are a multiple of this */
    bool packed;    /* its input is `bits`, not `symbols` */

    /* Alice only: the sample that the scheme would like from a block of this size. */
    size_t (*wanted_sample)(reconciler *self, size_t block_symbols);
    /*
     * The bits that one session expects to disclose for so many kept symbols at this symbol error
     * rate. It must be quick, for it is called in a search. Bob's half may lack it.
     */
    double (*expected_leak)(reconciler *self, size_t kept_symbols, double error_rate);

    reconcile_session *(*open)(reconciler *self, const reconcile_input *input);
    void (*free)(reconciler *self);
};

static inline void parcel_free(parcel *contents)
{
    bitvec_free(&contents->open);
    bitvec_free(&contents->disclosed);
}

#endif
