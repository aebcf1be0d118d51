#include "lib/schemes/blockmds/fixed.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "lib/base/memory.h"
#include "lib/schemes/blockmds/fixed_priors.h"
#include "lib/schemes/blockmds/msc_finish.h"

typedef struct {
    reconciler interface;
    fixed_framing framing;
    msc_finisher *finisher;
    uint32_t iterations;
    bool flooding;
} fixed_decoder;

typedef struct {
    fixed_session shared;
    const fixed_decoder *owner;
    uint8_t *words; /* of all frames; NULL before Alice's parcel */
} decoder_session;

typedef struct {
    decoder_session *session;
    const bitvec *syndromes;
    float *priors;
    atomic_size_t next_frame, symbol_errors, msc_finishes;
} decoding;

typedef struct {
    gf_decoder *decoder;
    uint8_t *received, *syndrome;
    double *reliability;
} workspace;

static void decode_frame(decoding *work, const workspace *space, size_t index)
{
    const fixed_decoder *owner = work->session->owner;
    fixed_session *shared = &work->session->shared;
    uint8_t *word = work->session->words + index * qc_length(owner->framing.code);
    fixed_pack_frame(&owner->framing, space->received, shared->input.symbols, index);
    fixed_read_syndrome(&owner->framing, space->syndrome, work->syndromes, index);
    const gf_frame frame = {space->received, space->syndrome, work->priors};

    bool decoded = gf_decode(space->decoder, &frame, owner->iterations, word);
    if (!decoded) {
        gf_decoder_reliability(space->decoder, space->reliability);
        decoded = msc_finish(owner->finisher, &frame, space->reliability, word);
        work->msc_finishes += decoded;
    }
    shared->failed[index] = !decoded;
    if (decoded)
        work->symbol_errors += fixed_count_errors(&owner->framing, word, space->received);
}

/* Each thread that joins in takes frames until none is left, so it sets up a decoder only once. */
static void decode_frames(void *context, size_t helper)
{
    (void)helper;
    decoding *work = context;
    const size_t frames = work->session->shared.frames;
    size_t index = work->next_frame++;
    if (index >= frames)
        return;
    const qc_code *code = work->session->owner->framing.code;
    const workspace space = {
        .decoder = gf_decoder_new(code, work->session->owner->flooding),
        .received = secret_alloc(qc_length(code), 1),
        .syndrome = secret_alloc(qc_checks(code), 1),
        .reliability = secret_alloc(code->columns, sizeof(double)),
    };
    for (; index < frames; index = work->next_frame++)
        decode_frame(work, &space, index);
    secret_free(space.reliability);
    secret_free(space.syndrome);
    secret_free(space.received);
    gf_decoder_free(space.decoder);
}

static bool check_parcel(const decoder_session *session, const parcel *in, error_msg *err)
{
    const size_t expected = session->shared.frames * fixed_syndrome_bits(session->shared.framing);
    if (in == NULL || session->words != NULL)
        return FAIL(err, "Alice's syndromes came out of turn");
    return (in->open.bits == 0 && in->disclosed.bits == expected) ||
           FAIL(err, "Alice sent %zu syndrome bits and %zu others, not %zu and none",
                in->disclosed.bits, in->open.bits, expected);
}

static reconcile_step step(reconcile_session *self, const parcel *in, parcel *out, error_msg *err)
{
    decoder_session *session = (decoder_session *)self;
    fixed_session *shared = &session->shared;
    if (!check_parcel(session, in, err))
        return RECONCILE_MALFORMED;
    session->words = secret_alloc(shared->frames, qc_length(shared->framing->code));
    decoding work = {
        .session = session,
        .syndromes = &in->disclosed,
        .priors = fixed_priors_from_sample(shared->framing, &shared->input),
    };
    workers_for(shared->input.pool, shared->frames < WORKERS_MAX ? shared->frames : WORKERS_MAX,
                decode_frames, &work);
    free(work.priors);
    shared->symbol_errors = work.symbol_errors;
    shared->msc_finishes = work.msc_finishes;
    fixed_verdict_write(shared, &out->disclosed);
    return RECONCILE_FINISHED;
}

static void append_subset(const reconcile_session *self, size_t index, bitvec *out)
{
    const decoder_session *session = (const decoder_session *)self;
    const fixed_framing *framing = session->shared.framing;
    REQUIRE(session->words != NULL && index < session->shared.frames);
    fixed_append_subset(framing, out, session->words + index * qc_length(framing->code));
}

static void close_session(reconcile_session *self)
{
    decoder_session *session = (decoder_session *)self;
    secret_free(session->words);
    fixed_session_free(&session->shared);
    free(session);
}

static reconcile_session *open_session(reconciler *self, const reconcile_input *input)
{
    decoder_session *session = xcalloc(1, sizeof *session);
    session->owner = (const fixed_decoder *)self;
    fixed_session_init(&session->shared, &session->owner->framing, input);
    session->shared.interface.step = step;
    session->shared.interface.append_subset = append_subset;
    session->shared.interface.close = close_session;
    return &session->shared.interface;
}

static void free_decoder(reconciler *self)
{
    fixed_decoder *decoder = (fixed_decoder *)self;
    msc_finisher_free(decoder->finisher);
    fixed_framing_free(&decoder->framing);
    free(decoder);
}

reconciler *fixed_decoder_new(const qc_code *code, uint32_t alphabet, uint32_t iterations,
                              bool flooding, error_msg *err)
{
    REQUIRE(iterations > 0);
    fixed_framing framing;
    if (!fixed_framing_init(&framing, code, alphabet, err))
        return NULL;
    fixed_decoder *decoder = xcalloc(1, sizeof *decoder);
    *decoder = (fixed_decoder){
        .interface = {.granule = fixed_frame_symbols(&framing),
                      .open = open_session,
                      .free = free_decoder},
        .framing = framing,
        .finisher = msc_finisher_new(code),
        .iterations = iterations,
        .flooding = flooding,
    };
    return &decoder->interface;
}
