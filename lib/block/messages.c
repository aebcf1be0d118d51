#include "lib/block/messages.h"

#include <openssl/evp.h>
#include <string.h>

#include "lib/base/memory.h"

/* A flag in the step's byte. */
enum {
    HAS_SECOND = 0x80
};

void block_message_clear(block_message *contents)
{
    bitvec_free(&contents->layout);
    for (size_t i = 0; i < BLOCK_PARTS_MAX; i++)
        parcel_free(&contents->parcels[i]);
    *contents = (block_message){0};
}

static bool says_equal(const parcel *verdict)
{
    return verdict->disclosed.bits > 0 && bit_at(verdict->disclosed.words, 0);
}

bool block_message_accepts(const block_message *contents)
{
    return contents->step == STEP_VERIFY && says_equal(&contents->parcels[0]) &&
           (!contents->has_second || says_equal(&contents->parcels[1]));
}

void body_format(codec *io, block_message *contents)
{
    const uint64_t first =
        codec_value(io, contents->step | (contents->has_second ? HAS_SECOND : 0U), 8, UINT8_MAX);
    contents->has_second = (first & HAS_SECOND) != 0;
    io->invalid |= first % HAS_SECOND >= STEP_COUNT;
    contents->step = io->invalid ? STEP_NONE : (block_step)(first % HAS_SECOND);
    codec_counter(io, &contents->id);
    if (contents->step == STEP_START)
        codec_bit_string(io, &contents->layout);
    for (size_t i = 0; i <= contents->has_second; i++) {
        codec_bit_string(io, &contents->parcels[i].open);
        codec_bit_string(io, &contents->parcels[i].disclosed);
    }
}

void seal_format(codec *io, block_message *contents)
{
    codec_flag(io, &contents->sealed);
    if (contents->sealed) {
        codec_u64(io, &contents->seal_key);
        codec_bytes(io, contents->seal, sizeof contents->seal);
    }
}

bool block_message_decode(block_bytes bytes, block_message *contents)
{
    *contents = (block_message){0};
    bitvec copy = {0};
    bitvec_append_bytes(&copy, bytes.bytes, bytes.count);
    codec io = codec_reading(&copy);
    body_format(&io, contents);
    seal_format(&io, contents);
    const bool finished = codec_finished(&io);
    bitvec_free(&copy);
    return finished;
}

bool block_peek(block_bytes message, uint64_t *id, bool *is_offer)
{
    if (message.count < 1 + sizeof *id)
        return false;
    *is_offer = message.bytes[0] % HAS_SECOND == STEP_OFFER;
    memcpy(id, message.bytes + 1, sizeof *id);
    return true;
}

void seal_compute(uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                  const uint8_t key[SEAL_KEY_BYTES])
{
    REQUIRE(transcript->bits % 8 == 0);
    REQUIRE(EVP_Q_mac(NULL, "POLY1305", NULL, NULL, NULL, key, SEAL_KEY_BYTES,
                      (const uint8_t *)transcript->words, transcript->bits / 8, tag, SEAL_TAG_BYTES,
                      NULL) != NULL);
}

bool seal_is_valid(const uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                   const uint8_t key[SEAL_KEY_BYTES])
{
    uint8_t expected[SEAL_TAG_BYTES];
    seal_compute(expected, transcript, key);
    const bool valid = secret_equal(expected, tag, sizeof expected);
    secret_wipe(expected, sizeof expected);
    return valid;
}

void offer_format(codec *io, block_offer *offer, const protocol_version *protocol)
{
    codec_u64(io, &offer->position);
    offer->symbols = codec_value(io, offer->symbols, 32, BLOCK_SYMBOLS_MAX);
    if (!protocol->seals_inputs)
        return;
    offer->listed.first = codec_value(io, offer->listed.first, 64, INT64_MAX - 1);
    offer->listed.last = codec_value(io, offer->listed.last, 64, INT64_MAX - 1);
}

bool block_read_offer(const block_setup *setup, block_bytes message, block_offer *offer)
{
    block_message contents;
    const bool is_offer = block_message_decode(message, &contents) && contents.step == STEP_OFFER;
    *offer = (block_offer){.id = contents.id, .listed = {1, 0}};
    codec io = codec_reading(&contents.parcels[0].open);
    offer_format(&io, offer, setup->settings.model.protocol);
    const bool finished = codec_finished(&io);
    block_message_clear(&contents);
    return is_offer && finished;
}

void sift_reply_free(sift_reply *reply)
{
    bitvec_free(&reply->kept);
    for (size_t i = 0; i < LEVEL_PLANES; i++)
        bitvec_free(&reply->levels[i]);
}

void sift_reply_format(codec *io, sift_reply *reply, size_t clicks, unsigned level_planes)
{
    /* The sizes hold even after a failure, so that the reader may go on to the end. */
    codec_bits(io, &reply->kept, clicks);
    bitvec_resize(&reply->kept, clicks);
    const size_t sifted = bitvec_ones(&reply->kept);
    for (unsigned i = 0; level_planes > 0 && i < LEVEL_PLANES; i++) {
        if (i < level_planes)
            codec_bits(io, &reply->levels[i], sifted);
        bitvec_resize(&reply->levels[i], sifted);
    }
}

void symbols_format(codec *io, symbol_array *symbols, uint32_t alphabet)
{
    if (alphabet == 2) {
        codec_bits(io, &symbols->bits, symbols->count);
        bitvec_resize(&symbols->bits, symbols->count);
        return;
    }
    if (symbols->wide == NULL)
        symbols->wide = secret_alloc(symbols->count, sizeof *symbols->wide);
    values_format(io, symbols->wide, symbols->count, alphabet);
}

void values_format(codec *io, uint16_t *values, size_t count, uint32_t alphabet)
{
    const unsigned width = bit_width(alphabet - 1);
    for (size_t i = 0; i < count; i++)
        values[i] = (uint16_t)codec_value(io, values[i], width, alphabet - 1);
}

void sample_format(codec *io, uint64_t *shuffle_seed, block_sample *sample, uint64_t symbols,
                   uint32_t alphabet)
{
    codec_u64(io, shuffle_seed);
    sample->count = codec_value(io, sample->count, 32, symbols - 1);
    if (io->out == NULL) {
        sample->positions = xcalloc(sample->count, sizeof *sample->positions);
        sample->values = xcalloc(sample->count, sizeof *sample->values);
    }
    uint32_t *positions = sample->positions;
    for (size_t i = 0; i < sample->count; i++) {
        positions[i] = (uint32_t)codec_value(io, positions[i], bit_width(symbols - 1), symbols - 1);
        io->invalid |= i > 0 && positions[i] <= positions[i - 1];
    }
    values_format(io, sample->values, sample->count, alphabet);
}

void layout_format(codec *io, uint64_t *shuffle_seed, bitvec *split, size_t split_bits)
{
    codec_u64(io, shuffle_seed);
    codec_bits(io, split, split_bits);
}

void tally_format(codec *io, uint64_t *errors, uint64_t detections_at_decoy)
{
    *errors = codec_value(io, *errors, bit_width(detections_at_decoy), detections_at_decoy);
}

void seeds_format(codec *io, block_seeds *seeds, size_t tag_seed_bits, size_t hash_seed_bits)
{
    codec_bits(io, &seeds->tag, tag_seed_bits);
    codec_bits(io, &seeds->hash, hash_seed_bits);
}

static uint64_t most_bias_bits(const part_record *part, const block_setup *setup)
{
    return part->symbols * bit_width(setup->settings.model.alphabet - 1) + 1;
}

void tag_format(codec *io, uint64_t *tag, part_record *part, const block_setup *setup)
{
    codec_u64(io, tag);
    if (!setup->rules.allows_for_bias)
        return;
    const uint64_t most = most_bias_bits(part, setup);
    const bool biased = codec_value(io, part->bias_bits > 0, 1, 1);
    part->bias_bits = biased ? codec_value(io, part->bias_bits, bit_width(most), most) : 0;
}

uint64_t tag_format_bits(const part_record *part, const block_setup *setup)
{
    if (!setup->rules.allows_for_bias)
        return VERIFY_TAG_BITS;
    return VERIFY_TAG_BITS + 1 + (part->bias_bits > 0 ? bit_width(most_bias_bits(part, setup)) : 0);
}

void commit_format(codec *io, block_commit *commit)
{
    codec_u64(io, &commit->key_position);
    codec_u64(io, &commit->output_bytes);
    commit->refill_keys = codec_value(io, commit->refill_keys, 16, UINT16_MAX);
}

void abort_format(codec *io, block_record *record, const protocol_version *protocol)
{
    record->outcome = (block_outcome)codec_value(io, record->outcome, 8, OUTCOME_COUNT - 1);
    io->invalid |= record->outcome < OUTCOME_INTERRUPTED;
    if (record->outcome == OUTCOME_TOO_SHORT && protocol->explains_aborts)
        record->smallest_block = codec_value(io, record->smallest_block, 32, UINT32_MAX);
}
