/* The messages between a device and its daemon, without I/O. See docs/input.md. */
#ifndef QKDRECON_NODE_INPUT_DEVICE_FRAME_H
#define QKDRECON_NODE_INPUT_DEVICE_FRAME_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "lib/formats/events/event_settings.h"

enum {
    DEVICE_VERSION = 1,
    DEVICE_HEADER_BYTES = 20,
    DEVICE_SYMBOLS_MAX = 1 << 23,
    DEVICE_EVENT_BYTES_MAX = 1 << 24,
    DEVICE_REPLY_HEADER_BYTES = 16,
    DEVICE_REPLY_MAX = DEVICE_REPLY_HEADER_BYTES + sizeof(error_msg)
};

#define DEVICE_NUMBER_MAX ((uint64_t)INT64_MAX - 1)

/* In the inbox, the name of a device's input goes on with its number, in twenty digits. */
#define DEVICE_NAME_PREFIX "chunk-"

static inline bool device_numbered(const char *name)
{
    return strncmp(name, DEVICE_NAME_PREFIX, strlen(DEVICE_NAME_PREFIX)) == 0;
}

typedef enum {
    DEVICE_U8 = 1,
    DEVICE_U16LE,
    DEVICE_PACKED_MSB,
    DEVICE_PACKED_LSB,
    /* In the order of event_packing. */
    DEVICE_EVENT_NIBBLES,
    DEVICE_EVENT_WORDS,
    DEVICE_EVENT_LIST,
    DEVICE_EVENT_STEPS
} device_encoding;

typedef enum {
    DEVICE_HELLO = 1,
    DEVICE_ACKNOWLEDGED,
    DEVICE_REFUSED
} device_reply;

/* What the link takes from a device. */
typedef struct {
    uint32_t alphabet;
    const event_settings *events; /* NULL for sifted symbols */
} device_format;

/* Its body is the claim, then the payload. */
typedef struct {
    uint64_t number;
    device_encoding encoding;
    size_t symbols, claim_bytes, payload_bytes;
    size_t lead_bytes; /* to leave free before the body, which is then stored as it lies */
} device_header;

/* Checks every limit, so that the sizes are safe to allocate. */
bool device_header_parse(device_header *header, const uint8_t bytes[DEVICE_HEADER_BYTES],
                         const device_format *format, error_msg *err);
/* Checks the claim and the symbols. `room` holds the lead and the body. Gives a .npy file: `room`
 * itself if there is a lead, and otherwise one to release with secret_free. */
uint8_t *device_body_to_npy(const device_header *header, uint8_t *room, const device_format *format,
                            size_t *bytes, error_msg *err);
/* Returns its length. The text is no longer than an error's. */
size_t device_reply_encode(uint8_t out[DEVICE_REPLY_MAX], device_reply kind, uint64_t number,
                           const char *text);

#endif
