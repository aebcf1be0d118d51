/* Bytes from the link: framing, then messages. Whatever is accepted has just one encoding. */
#include <string.h>

#include "proto/framing.h"
#include "proto/message.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/block_pair.h"

static void check_block_message(block_bytes bytes)
{
    block_message decoded;
    if (block_message_decode(bytes, &decoded)) {
        bitvec again = {0};
        block_message_encode(&decoded, &again);
        REQUIRE(again.bits == 8 * bytes.count &&
                memcmp(again.words, bytes.bytes, bytes.count) == 0);
        bitvec_free(&again);
    }
    block_message_clear(&decoded);
}

static void check_message(const bitvec *bytes)
{
    message decoded;
    if (!message_decode(bytes, &decoded))
        return;
    bitvec again = {0};
    message_encode(&decoded, &again);
    REQUIRE(decoded.type == MESSAGE_HELLO ? again.bits <= bytes->bits : again.bits == bytes->bits);
    REQUIRE(memcmp(again.words, bytes->words, again.bits / 8) == 0);
    bitvec_free(&again);
    if (decoded.type == MESSAGE_BLOCK)
        check_block_message(decoded.block);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    framer frames;
    framer_init(&frames, 1000);
    struct evbuffer *wire = evbuffer_new();
    evbuffer_add(wire, data, size);
    bitvec bytes = {0};
    for (; framer_receive(&frames, wire, &bytes) == FRAMING_MESSAGE; bitvec_free(&bytes))
        check_message(&bytes);
    framer_clear(&frames);
    evbuffer_free(wire);

    bitvec_resize(&bytes, 8 * size);
    memcpy(bytes.words, data, size);
    check_message(&bytes);
    bitvec_free(&bytes);
    return 0;
}
