#include "lib/schemes/blockmds/fixed_session.h"

#include <stdlib.h>

#include "lib/base/maths.h"
#include "lib/base/memory.h"

enum {
    SHIFT_SAMPLE_LEAST = 64
};

static size_t count_failed(const fixed_session *session)
{
    size_t failed = 0;
    for (size_t i = 0; i < session->frames; i++)
        failed += session->failed[i];
    return failed;
}

static size_t decoded_symbols(const fixed_session *session)
{
    return (session->frames - count_failed(session)) * fixed_frame_symbols(session->framing);
}

fixed_agreement fixed_sample_agreement(const reconcile_input *input, uint32_t alphabet)
{
    const size_t count = input->sample_count;
    size_t differences[GF_MAX_ORDER] = {0};
    for (size_t i = 0; i < count; i++)
        differences[(size_t)(input->bob_sample[i] - input->alice_sample[i]) & (alphabet - 1)]++;
    uint32_t shift = 0;
    /* Protocol version 1 ends any such block before this, so its decoding is as it was. */
    if (alphabet > 2 && count >= SHIFT_SAMPLE_LEAST && differences[0] * alphabet <= count)
        for (uint32_t d = 1; d < alphabet; d++)
            shift = differences[d] > differences[shift] ? d : shift;
    return (fixed_agreement){shift, count - differences[shift]};
}

static reconcile_summary summarise(const reconcile_session *self)
{
    const fixed_session *session = (const fixed_session *)self;
    const size_t decoded = decoded_symbols(session);
    const fixed_agreement sample =
        fixed_sample_agreement(&session->input, session->framing->alphabet);
    /* Under a shift, Bob's count of the symbols that differ says nothing about the noise. */
    const size_t seen = session->input.sample_count + (sample.shift == 0 ? decoded : 0);
    const size_t errors = sample.errors + (sample.shift == 0 ? session->symbol_errors : 0);
    const double error_rate = seen > 0 ? (double)errors / (double)seen : 1;
    return (reconcile_summary){
        .frames = session->frames,
        .decoded_symbols = decoded,
        .symbol_errors = session->symbol_errors,
        .channel_entropy = entropy_symmetric(error_rate, session->framing->alphabet),
        .msc_finishes = session->msc_finishes,
    };
}

static reconcile_frame describe_frame(const reconcile_session *self, size_t index)
{
    const fixed_session *session = (const fixed_session *)self;
    const qc_code *code = session->framing->code;
    REQUIRE(index < session->frames);
    return (reconcile_frame){
        .decoded = !session->failed[index],
        .subset_bits = (qc_length(code) - qc_checks(code)) * code->field->bits,
    };
}

void fixed_session_init(fixed_session *session, const fixed_framing *framing,
                        const reconcile_input *input)
{
    const size_t frames = input->count / fixed_frame_symbols(framing);
    REQUIRE(frames > 0 && frames * fixed_frame_symbols(framing) == input->count);
    *session = (fixed_session){
        .interface = {.summary = summarise, .frame = describe_frame},
        .framing = framing,
        .input = *input,
        .frames = frames,
        .failed = xcalloc(frames, sizeof(bool)),
    };
}

void fixed_session_free(fixed_session *session)
{
    free(session->failed);
}

static bool listed_by_index(size_t failed, size_t frames)
{
    return failed * bit_width(frames) < frames;
}

void fixed_verdict_write(const fixed_session *session, bitvec *out)
{
    const size_t failed = count_failed(session);
    const unsigned width = bit_width(session->frames);
    bitvec_put(out, failed > 0, 1);
    if (failed > 0)
        bitvec_put(out, failed, width);
    for (size_t i = 0; i < session->frames; i++) {
        if (!listed_by_index(failed, session->frames))
            bitvec_put(out, session->failed[i], 1);
        else if (session->failed[i])
            bitvec_put(out, i, width);
    }
    bitvec_put(out, session->symbol_errors, bit_width(decoded_symbols(session)));
}

static bool read_failures(fixed_session *session, bit_reader *reader)
{
    if (bit_reader_get(reader, 1) == 0)
        return true;
    const unsigned width = bit_width(session->frames);
    const size_t failed = bit_reader_get(reader, width);
    if (listed_by_index(failed, session->frames)) {
        for (size_t i = 0, least = 0; i < failed; i++) {
            const size_t index = bit_reader_get(reader, width);
            if (index < least || index >= session->frames)
                return false;
            session->failed[index] = true;
            least = index + 1;
        }
    } else {
        for (size_t i = 0; i < session->frames; i++)
            session->failed[i] = bit_reader_get(reader, 1);
    }
    return failed > 0 && failed == count_failed(session);
}

bool fixed_verdict_read(fixed_session *session, const parcel *in, error_msg *err)
{
    bit_reader reader = {.source = &in->disclosed};
    if (!read_failures(session, &reader))
        return FAIL(err, "Bob's list of failed frames does not fit a block of %zu frames",
                    session->frames);
    const size_t decoded = decoded_symbols(session);
    session->symbol_errors = bit_reader_get(&reader, bit_width(decoded));
    if (in->open.bits > 0 || !bit_reader_done(&reader))
        return FAIL(err, "Bob's verdict on the frames has the wrong length");
    return session->symbol_errors <= decoded ||
           FAIL(err, "Bob reports more symbol errors than decoded symbols");
}
