/* Message formats, framing and seals. */
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/prng.h"
#include "lib/block/messages.h"
#include "proto/framing.h"
#include "proto/message.h"
#include "tests/support/block_pair.h"
#include "tests/unit/unit.h"

static bitvec from_bytes(const void *bytes, size_t count)
{
    bitvec vector = {0};
    bitvec_resize(&vector, 8 * count);
    memcpy(vector.words, bytes, count);
    return vector;
}

/* Written out from the tables in docs/protocol.md. */
static const uint8_t documented[] = {
    10, 3, 7, 0, 0, 0, 0, 0, 0,    0,    /* BLOCK, reconcile, block 7 */
    12, 0, 0, 0, 0, 0, 0, 0, 0xbc, 0x0a, /* twelve open bits */
    1,  0, 0, 0, 0, 0, 0, 0, 1,          /* one disclosed bit */
    0,                                   /* no seal */
};

START_TEST(a_block_message_has_the_documented_layout)
{
    block_message sent = {.step = STEP_RECONCILE, .id = 7}, got;
    bitvec_put(&sent.parcels[0].open, 0xabc, 12);
    bitvec_put(&sent.parcels[0].disclosed, 1, 1);
    bitvec about = {0}, bytes = {0};
    block_message_encode(&sent, &about);
    message carrier = {.type = MESSAGE_BLOCK,
                       .block = {(const uint8_t *)about.words, about.bits / 8}};
    message_encode(&carrier, &bytes);
    ck_assert_uint_eq(bytes.bits, 8 * sizeof documented);
    ck_assert_mem_eq(bytes.words, documented, sizeof documented);
    ck_assert(message_decode(&bytes, &carrier) && block_message_decode(carrier.block, &got));
    ck_assert_uint_eq(got.parcels[0].open.words[0], 0xabc);
    block_message_clear(&got);

    /* Padding is not charged to the ledger, so it must not carry anything. */
    ((uint8_t *)bytes.words)[sizeof documented - 2] |= 0x80;
    ck_assert(!block_message_decode(carrier.block, &got));
    block_message_clear(&got);
    block_message_clear(&sent);
    bitvec_free(&about);
    bitvec_free(&bytes);
}
END_TEST

static const message samples[] = {
    {MESSAGE_HELLO,
     .hello = {1, 1, true, {"alphabet=2\n"}, .store_id = UINT64_MAX, .state.key_end = 9}},
    {MESSAGE_STATE, .state = {1, 2, 3, 4, 5, 6}},
    {MESSAGE_HAVE,
     .input = {3, "a name", 1000, 5, .claim = {CLAIM_MIN_ENTROPY, .min_entropy = 0.8}}},
    {MESSAGE_PAIR,
     .input = {3, .position = 8, .claim = {CLAIM_DECOY, .counts.test_errors = {1, 2, 3}}}},
    {MESSAGE_MATCH, .input = {3, "a name", 1000, .position = 8}},
    {MESSAGE_NAMESAKES, .namesakes = {3, 2}},
    {MESSAGE_FLOW, .flow = {WAIT_STORE, true, true, "why"}},
    {.type = MESSAGE_LEAVE},
    {MESSAGE_STREAM_CALL, .stream_call = {7, {STREAM_GET, {{9}}, "a", .index = 5}}},
    {MESSAGE_STREAM_CALL,
     .stream_call = {7, {STREAM_OPEN, {{9}}, "a", 0, "b", {32, 1, 2, 3, 4}, 16, true, true}}},
    {MESSAGE_STREAM,
     .stream_answer =
         {7,
          STREAM_NOT_JOINED,
          true,
          "why",
          {{{9}}, 6, {32, 1, 2, 0, 4}, true, {{"a", END_OPEN, 5}, {"b", END_CLOSED, 8}}}}},
    {MESSAGE_REJECT, .refusal = {3, "why"}},
    {MESSAGE_ASSIGN,
     .keys = {1, 64, {{9}}, 2, 32, GRANT_DRAWN, "master", 0, 2, {{"a", true}, {"b", false}}}},
    {MESSAGE_ASSIGN,
     .keys = {0, 64, {{9}}, 1, 32, GRANT_EXPORT, "", 0, 2, {{"", true}, {"", false}}}},
    {MESSAGE_ASSIGN,
     .keys = {0, 64, {{9}}, 1, 32, GRANT_CHUNK, "", 70, 2, {{"a", false}, {"b", true}}}},
};

START_TEST(messages_survive_the_trip_and_no_piece_of_one_is_accepted)
{
    bitvec bytes = {0};
    message got;
    message_encode(&samples[_i], &bytes);
    ck_assert(message_decode(&bytes, &got));
    ck_assert_mem_eq(&got, &samples[_i], sizeof got);

    /* Only a HELLO has room for what later versions add. */
    bitvec_put(&bytes, 0, 8);
    ck_assert_int_eq(message_decode(&bytes, &got), samples[_i].type == MESSAGE_HELLO);
    for (size_t bits = bytes.bits - 8; bits > 0;) {
        bitvec_resize(&bytes, bits -= 8);
        ck_assert(!message_decode(&bytes, &got));
    }
    bitvec_free(&bytes);
}
END_TEST

/* An ASSIGN of one key to nobody, written out from docs/protocol.md. */
static bitvec assignment_with_master(const char *master)
{
    static const uint8_t head[39] = {MESSAGE_ASSIGN, [33] = 1, [35] = 32};
    bitvec bytes = from_bytes(head, sizeof head);
    bitvec_put(&bytes, strlen(master), 16);
    for (const char *next = master; *next != '\0'; next++)
        bitvec_put(&bytes, (uint8_t)*next, 8);
    bitvec_put(&bytes, 0, 8);
    return bytes;
}

static const struct {
    const char *on_the_link;
    grant_kind kind;
    const char *master;
    uint64_t stream;
} kinds[] = {
    {"sae", GRANT_DRAWN, "sae", 0},
    {"12", GRANT_DRAWN, "12", 0},
    {"", GRANT_EXPORT, "", 0},
    {" 12", GRANT_CHUNK, "", 12},
    {" 281474976710655", GRANT_CHUNK, "", (UINT64_C(1) << 48) - 1},
};

START_TEST(a_kind_crosses_the_link_in_the_place_of_the_master)
{
    bitvec released = assignment_with_master(kinds[_i].on_the_link), ours = {0};
    message got;
    ck_assert(message_decode(&released, &got));
    ck_assert_int_eq(got.keys.kind, kinds[_i].kind);
    ck_assert_str_eq(got.keys.master, kinds[_i].master);
    ck_assert_uint_eq(got.keys.stream, kinds[_i].stream);
    message_encode(&got, &ours);
    ck_assert_uint_eq(ours.bits, released.bits);
    ck_assert_mem_eq(ours.words, released.words, ours.bits / 8);
    bitvec_free(&released);
    bitvec_free(&ours);
}
END_TEST

static const char *const odd_masters[] = {
    " ",
    " sae",
    " 0",
    " 012",
    "  12",
    " 12 ",
    " +12",
    " -1",
    " 1e3",
    " 281474976710656",
    " 99999999999999999999",
};

START_TEST(a_master_that_is_neither_a_name_nor_a_stream_is_refused)
{
    bitvec bytes = assignment_with_master(odd_masters[_i]);
    message got;
    ck_assert(!message_decode(&bytes, &got));
    bitvec_free(&bytes);
}
END_TEST

START_TEST(an_urgent_message_overtakes_a_bulk_one)
{
    enum {
        BULK_BYTES = 100000
    };
    prng generator = prng_seeded(1, 0);
    bitvec bulk = {0}, copy = {0}, urgent = from_bytes("now", 3), got = {0};
    while (bulk.bits < 8 * BULK_BYTES)
        bitvec_put(&bulk, prng_next(&generator), 64);
    bitvec_append(&copy, bulk.words, 0, bulk.bits);

    framer sender, receiver;
    framer_init(&sender, 0);
    framer_init(&receiver, BULK_BYTES);
    struct evbuffer *wire = evbuffer_new(), *arrived = evbuffer_new();
    framer_queue(&sender, &bulk, true);
    framer_pump(&sender, wire, 20000);
    framer_queue(&sender, &urgent, false);
    framer_pump(&sender, wire, SIZE_MAX);
    const bitvec *expected[] = {&(bitvec){(uint64_t[]){0x776f6e}, 24, 1}, &copy};
    for (size_t i = 0; i < 2; i++) {
        while (framer_receive(&receiver, arrived, &got) == FRAMING_INCOMPLETE)
            ck_assert_int_gt(evbuffer_remove_buffer(wire, arrived, 1 + prng_below(&generator, 900)),
                             0);
        ck_assert_uint_eq(got.bits, expected[i]->bits);
        ck_assert(secret_equal(got.words, expected[i]->words, got.bits / 8));
        bitvec_free(&got);
    }
    ck_assert_uint_eq(sender.queued_bytes + evbuffer_get_length(wire), 0);
    bitvec_free(&copy);
    evbuffer_free(wire);
    evbuffer_free(arrived);
}
END_TEST

START_TEST(a_bad_fragment_is_refused_from_its_header)
{
    static const uint8_t headers[][3] = {{4, 1, 0}, {2, 0, 0}, {3, 101, 0}, {2, 0x01, 0x20}};
    framer receiver;
    framer_init(&receiver, 100);
    struct evbuffer *wire = evbuffer_new();
    evbuffer_add(wire, headers[_i], 3);
    ck_assert_int_eq(framer_receive(&receiver, wire, &(bitvec){0}), FRAMING_INVALID);
    evbuffer_free(wire);
}
END_TEST

START_TEST(the_seal_is_poly1305_as_in_rfc_8439)
{
    static const uint8_t key[] = "\x85\xd6\xbe\x78\x57\x55\x6d\x33\x7f\x44\x52\xfe\x42\xd5\x06\xa8"
                                 "\x01\x03\x80\x8a\xfb\x0d\xb2\xfd\x4a\xbf\xf6\xaf\x41\x49\xf5\x1b";
    static const uint8_t tag[] = "\xa8\x06\x1d\xc1\x30\x51\x36\xc6\xc2\x2b\x8b\xaf\x0c\x01\x27\xa9";
    bitvec transcript = from_bytes("Cryptographic Forum Research Group", 34);
    ck_assert(seal_is_valid(tag, &transcript, key));
    transcript.words[0] ^= 1;
    ck_assert(!seal_is_valid(tag, &transcript, key));
    bitvec_free(&transcript);
}
END_TEST

void unit_tests(TCase *tests)
{
    tcase_add_test(tests, a_block_message_has_the_documented_layout);
    tcase_add_loop_test(tests, messages_survive_the_trip_and_no_piece_of_one_is_accepted, 0,
                        (int)ARRAY_LENGTH(samples));
    tcase_add_loop_test(tests, a_kind_crosses_the_link_in_the_place_of_the_master, 0,
                        (int)ARRAY_LENGTH(kinds));
    tcase_add_loop_test(tests, a_master_that_is_neither_a_name_nor_a_stream_is_refused, 0,
                        (int)ARRAY_LENGTH(odd_masters));
    tcase_add_test(tests, an_urgent_message_overtakes_a_bulk_one);
    tcase_add_loop_test(tests, a_bad_fragment_is_refused_from_its_header, 0, 4);
    tcase_add_test(tests, the_seal_is_poly1305_as_in_rfc_8439);
}
