#include "node/input/device_frame.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/events/event_compact.h"
#include "lib/formats/events/event_reader.h"
#include "lib/formats/keys/claim_json.h"
#include "lib/formats/keys/format.h"
#include "lib/formats/keys/writer.h"

/* Both directions start alike. An input goes on with its number of symbols. */
typedef struct {
    char magic[4];
    uint8_t version, kind;
    uint16_t text_bytes;
    uint64_t number;
} frame_lead;

_Static_assert(sizeof(frame_lead) == DEVICE_REPLY_HEADER_BYTES, "it is sent as it lies");

enum {
    PIECE_SYMBOLS = 4096
};

static size_t payload_bytes(device_encoding encoding, size_t symbols)
{
    return encoding == DEVICE_U8      ? symbols
           : encoding == DEVICE_U16LE ? 2 * symbols
                                      : (symbols + 7) / 8;
}

static event_packing packing_of(device_encoding encoding)
{
    return (event_packing)(encoding - DEVICE_EVENT_NIBBLES);
}

static bool parse_events(device_header *header, const frame_lead *lead, uint32_t count,
                         error_msg *err)
{
    if (lead->kind < DEVICE_EVENT_NIBBLES || lead->kind > DEVICE_EVENT_STEPS)
        return FAIL(err,
                    "this link sifts events, so encoding %u does not suit it; use 5 (two pulses a "
                    "byte), 6 (16 bits a pulse), 7 (a list) or 8 (steps)",
                    lead->kind);
    const uint64_t bytes = packing_bytes(packing_of(lead->kind), count);
    if (bytes > DEVICE_EVENT_BYTES_MAX)
        return FAIL(err, "an input's events may take at most %d bytes; %u are too many",
                    DEVICE_EVENT_BYTES_MAX, count);
    if (lead->kind == DEVICE_EVENT_NIBBLES && count % 2 != 0)
        return FAIL(err, "encoding 5 needs an even number of pulses, not %u", count);
    if (lead->text_bytes > 0)
        return FAIL(err, "events take no claim; leave it out");
    *header =
        (device_header){lead->number, lead->kind, count, 0, (size_t)bytes, EVENT_NPY_HEADER_BYTES};
    return true;
}

bool device_header_parse(device_header *header, const uint8_t bytes[DEVICE_HEADER_BYTES],
                         const device_format *format, error_msg *err)
{
    const uint32_t alphabet = format->alphabet;
    frame_lead lead;
    uint32_t symbols = 0;
    memcpy(&lead, bytes, sizeof lead);
    memcpy(&symbols, bytes + sizeof lead, sizeof symbols);
    *header = (device_header){0};
    if (memcmp(lead.magic, "QKDC", sizeof lead.magic) != 0)
        return FAIL(err, "an input must start with QKDC; check the length of the one before");
    if (lead.version != DEVICE_VERSION)
        return FAIL(err, "the framing has version %u; send version %d", lead.version,
                    DEVICE_VERSION);
    if (lead.number > DEVICE_NUMBER_MAX)
        return FAIL(err, "an input's number must be below 2^63 - 1; send it little-endian");
    header->number = lead.number;
    if (format->events != NULL)
        return parse_events(header, &lead, symbols, err);
    if (lead.kind >= DEVICE_EVENT_NIBBLES && lead.kind <= DEVICE_EVENT_STEPS)
        return FAIL(err,
                    "encoding %u holds events, but this link takes sifted symbols; give both nodes "
                    "the setting events",
                    lead.kind);
    if (lead.kind < DEVICE_U8 || lead.kind > DEVICE_PACKED_LSB)
        return FAIL(err,
                    "encoding %u is unknown; use 1 (u8), 2 (u16le), 3 (packed-msb) or "
                    "4 (packed-lsb)",
                    lead.kind);
    if ((lead.kind >= DEVICE_PACKED_MSB && alphabet > 2) ||
        (lead.kind == DEVICE_U8 && alphabet > 256))
        return FAIL(err, "encoding %u cannot hold the link's alphabet of %u; use 2 (u16le)",
                    lead.kind, alphabet);
    if (symbols < 1 || symbols > DEVICE_SYMBOLS_MAX)
        return FAIL(err, "an input must have 1 to %d symbols, not %u", DEVICE_SYMBOLS_MAX, symbols);
    if (lead.text_bytes > CLAIM_BYTES_MAX)
        return FAIL(err, "a claim may have at most %d bytes, not %u", CLAIM_BYTES_MAX,
                    lead.text_bytes);
    *header = (device_header){
        lead.number, lead.kind, symbols, lead.text_bytes, payload_bytes(lead.kind, symbols), 0};
    return true;
}

static void decode(uint16_t *out, const uint8_t *payload, device_encoding encoding, size_t count)
{
    if (encoding == DEVICE_U16LE)
        memcpy(out, payload, 2 * count);
    else if (encoding == DEVICE_U8)
        for (size_t i = 0; i < count; i++)
            out[i] = payload[i];
    else
        format_unpack_bits(out, payload, (count + 7) / 8, encoding == DEVICE_PACKED_MSB);
}

static bool check_symbols(const uint16_t *symbols, size_t count, size_t first, uint32_t alphabet,
                          error_msg *err)
{
    for (size_t i = 0; i < count; i++) {
        if (symbols[i] >= alphabet) {
            format_refuse_value(symbols[i], alphabet, err);
            error_prefix(err, "symbol %zu", first + i + 1);
            return false;
        }
    }
    return true;
}

/* The file is read once here, so that the device hears of a fault, and not only the log. */
static uint8_t *events_to_npy(const device_header *header, uint8_t *file,
                              const event_settings *settings, size_t *bytes, error_msg *err)
{
    *bytes = EVENT_NPY_HEADER_BYTES + header->payload_bytes;
    event_compact_header(file, packing_of(header->encoding), header->symbols);
    event_reader *reader = event_reader_open_memory(file, *bytes, settings, err);
    bool ok = reader != NULL;
    for (event_run run = {.count = 1}; ok && run.count > 0;)
        ok = event_reader_next(reader, &run, err);
    event_reader_close(reader);
    return ok ? file : NULL;
}

uint8_t *device_body_to_npy(const device_header *header, uint8_t *room, const device_format *format,
                            size_t *bytes, error_msg *err)
{
    if (format->events != NULL)
        return events_to_npy(header, room, format->events, bytes, err);
    const uint8_t *body = room;
    const uint32_t alphabet = format->alphabet;
    entropy_claim claim;
    if (header->claim_bytes > 0 &&
        !claim_parse(&claim, (const char *)body, header->claim_bytes, err)) {
        error_prefix(err, "the claim");
        return NULL;
    }
    const unsigned item_bytes = alphabet <= 256 ? 1 : 2;
    uint8_t *file = secret_alloc(WRITER_NPY_HEADER_BYTES + header->symbols * item_bytes, 1);
    uint16_t *piece = secret_alloc(PIECE_SYMBOLS, sizeof *piece);
    writer_npy_header(file, header->symbols, item_bytes);
    *bytes = WRITER_NPY_HEADER_BYTES;
    bool ok = true;
    for (size_t done = 0; ok && done < header->symbols; done += PIECE_SYMBOLS) {
        const size_t count = format_fewer(header->symbols - done, PIECE_SYMBOLS);
        decode(piece, body + header->claim_bytes + payload_bytes(header->encoding, done),
               header->encoding, count);
        ok = header->encoding >= DEVICE_PACKED_MSB ||
             check_symbols(piece, count, done, alphabet, err);
        *bytes +=
            writer_encode(file + *bytes, piece, count, item_bytes == 1 ? SOURCE_U8 : SOURCE_U16LE);
    }
    secret_free(piece);
    if (ok)
        return file;
    secret_free(file);
    return NULL;
}

size_t device_reply_encode(uint8_t out[DEVICE_REPLY_MAX], device_reply kind, uint64_t number,
                           const char *text)
{
    char *printable = text_printable(text);
    const size_t length = strnlen(printable, DEVICE_REPLY_MAX - sizeof(frame_lead));
    const frame_lead lead = {
        {'Q', 'K', 'D', 'R'}, DEVICE_VERSION, (uint8_t)kind, (uint16_t)length, number};
    memcpy(mempcpy(out, &lead, sizeof lead), printable, length);
    free(printable);
    return sizeof lead + length;
}
