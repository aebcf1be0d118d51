/* What the input socket accepts must read back, whole, as the daemon will read it. */
#include <string.h>

#include "lib/base/memory.h"
#include "lib/formats/events/event_reader.h"
#include "lib/formats/keys/reader.h"
#include "node/input/device_frame.h"
#include "tests/fuzz/fuzz.h"

static size_t count_symbols(const uint8_t *npy, size_t bytes, uint32_t alphabet)
{
    error_msg err;
    source_reader *reader =
        source_open_memory(npy, bytes, &(source_options){SOURCE_NPY, alphabet, NULL, false}, &err);
    REQUIRE(reader != NULL);
    uint16_t symbols[1024];
    size_t total = 0;
    for (size_t count = 1; count > 0; total += count)
        REQUIRE(source_read(reader, symbols, ARRAY_LENGTH(symbols), &count, &err));
    source_close(reader);
    return total;
}

static size_t count_events(const uint8_t *npy, size_t bytes, const event_settings *settings)
{
    error_msg err;
    event_reader *reader = event_reader_open_memory(npy, bytes, settings, &err);
    REQUIRE(reader != NULL);
    const size_t events = fuzz_check_events(reader, settings);
    event_reader_close(reader);
    return events;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint32_t alphabets[] = {2, 3, 256, 257, 4096};
    fuzz_input input = {data, size};
    const uint64_t choice = fuzz_take(&input, 1), side = choice / ARRAY_LENGTH(alphabets) % 5;
    const uint32_t alphabet = alphabets[choice % ARRAY_LENGTH(alphabets)];
    /* No events; then Bob's, and Alice's with no intensities, two and three. */
    const event_settings events = {
        .at_alice = side > 1, .alphabet = alphabet, .levels = side > 2 ? side - 1 : 0};
    const device_format link = {alphabet, side > 0 ? &events : NULL};
    device_header header;
    error_msg err;
    if (input.size < DEVICE_HEADER_BYTES || !device_header_parse(&header, input.data, &link, &err))
        return 0;
    REQUIRE(header.claim_bytes <= 4096 && header.payload_bytes <= 2 * DEVICE_SYMBOLS_MAX);
    if (header.claim_bytes + header.payload_bytes > input.size - DEVICE_HEADER_BYTES)
        return 0;
    size_t bytes = 0;
    const size_t body_bytes = header.claim_bytes + header.payload_bytes;
    uint8_t *room = secret_alloc(header.lead_bytes + body_bytes, 1);
    memcpy(room + header.lead_bytes, input.data + DEVICE_HEADER_BYTES, body_bytes);
    uint8_t *npy = device_body_to_npy(&header, room, &link, &bytes, &err);
    REQUIRE(npy == NULL || (side > 0 ? count_events(npy, bytes, &events) <= header.symbols
                                     : count_symbols(npy, bytes, alphabet) == header.symbols));
    if (npy != room)
        secret_free(npy);
    secret_free(room);
    return 0;
}
