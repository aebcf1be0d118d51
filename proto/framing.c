#include "proto/framing.h"

#include <stdlib.h>

#include "lib/base/memory.h"

/* A fragment is a byte of flags, a 16-bit length and the payload: one TLS record at most. */
enum {
    HEADER_BYTES = 3,
    PAYLOAD_MAX = 16376,
    FLAG_BULK = 1,
    FLAG_LAST = 2
};

struct queued {
    bitvec bytes;
    STAILQ_ENTRY(queued) order;
};

void framer_init(framer *self, size_t bulk_max)
{
    *self = (framer){.bulk_max = bulk_max};
    for (size_t lane = 0; lane < ARRAY_LENGTH(self->lanes); lane++)
        STAILQ_INIT(&self->lanes[lane].queue);
}

void framer_queue(framer *self, bitvec *bytes, bool bulk)
{
    struct queued *entry = xcalloc(1, sizeof *entry);
    entry->bytes = *bytes;
    *bytes = (bitvec){0};
    self->queued_bytes += entry->bytes.bits / 8;
    STAILQ_INSERT_TAIL(&self->lanes[bulk].queue, entry, order);
}

static void drop_first(framer *self, bool bulk)
{
    struct queued *first = STAILQ_FIRST(&self->lanes[bulk].queue);
    STAILQ_REMOVE_HEAD(&self->lanes[bulk].queue, order);
    self->lanes[bulk].sent = 0;
    self->queued_bytes -= first->bytes.bits / 8;
    bitvec_free(&first->bytes);
    free(first);
}

void framer_pump(framer *self, struct evbuffer *out, size_t level)
{
    while (evbuffer_get_length(out) < level) {
        const bool bulk = STAILQ_EMPTY(&self->lanes[false].queue);
        const struct queued *first = STAILQ_FIRST(&self->lanes[bulk].queue);
        if (first == NULL)
            return;
        const size_t left = first->bytes.bits / 8 - self->lanes[bulk].sent;
        const size_t length = left < PAYLOAD_MAX ? left : PAYLOAD_MAX;
        const uint8_t header[HEADER_BYTES] = {
            (uint8_t)((bulk ? FLAG_BULK : 0) | (length == left ? FLAG_LAST : 0)), (uint8_t)length,
            (uint8_t)(length >> 8)};
        REQUIRE(evbuffer_expand(out, sizeof header + length) == 0);
        evbuffer_add(out, header, sizeof header);
        evbuffer_add(out, (const uint8_t *)first->bytes.words + self->lanes[bulk].sent, length);
        self->lanes[bulk].sent += length;
        if (length == left)
            drop_first(self, bulk);
    }
}

framing_result framer_receive(framer *self, struct evbuffer *in, bitvec *bytes)
{
    uint8_t header[HEADER_BYTES];
    while (evbuffer_copyout(in, header, sizeof header) == sizeof header) {
        const bool bulk = header[0] & FLAG_BULK;
        const size_t length = header[1] | (size_t)header[2] << 8;
        bitvec *arriving = &self->lanes[bulk].arriving;
        const size_t before = arriving->bits / 8;
        if (header[0] > (FLAG_BULK | FLAG_LAST) || length == 0 || length > PAYLOAD_MAX ||
            before + length > (bulk ? self->bulk_max : URGENT_MESSAGE_MAX))
            return FRAMING_INVALID;
        if (evbuffer_get_length(in) < sizeof header + length)
            break;
        evbuffer_drain(in, sizeof header);
        bitvec_resize(arriving, 8 * (before + length));
        evbuffer_remove(in, (uint8_t *)arriving->words + before, length);
        if (header[0] & FLAG_LAST) {
            *bytes = *arriving;
            *arriving = (bitvec){0};
            return FRAMING_MESSAGE;
        }
    }
    return FRAMING_INCOMPLETE;
}

void framer_clear(framer *self)
{
    for (size_t lane = 0; lane < ARRAY_LENGTH(self->lanes); lane++) {
        while (!STAILQ_EMPTY(&self->lanes[lane].queue))
            drop_first(self, lane != 0);
        bitvec_free(&self->lanes[lane].arriving);
    }
}
