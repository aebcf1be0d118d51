/*
 * The streams that consumers have opened. Alice's records are the truth; Bob keeps copies of those
 * that concern him, and may forget them. A chunk is a grant of one key, whose ID follows from its
 * index and its stream's serial number.
 */
#ifndef QKDRECON_NODE_STORE_STREAMS_H
#define QKDRECON_NODE_STORE_STREAMS_H

#include "node/store/grants.h"
#include "proto/key_stream.h"

typedef struct {
    key_stream stream;
    uint64_t used_ms, due_ms; /* on the running clock; nothing of it expires before it is due */

    /* At Alice. */
    uint64_t paced_us;                   /* when the chunks so far have had their time at max_bps */
    uint64_t index_end;                  /* one more than the highest assigned */
    uint8_t assigned[STREAM_WINDOW / 8]; /* a bit for each index of the window, in a ring */
} stream_record;

key_id streams_chunk_id(uint64_t serial, uint64_t index);

uint64_t streams_new_serial(store *self);
uint64_t streams_count(store *self);
/* No other stream may have its ID. */
void streams_save(store *self, const stream_record *record);
void streams_remove(store *self, uint64_t serial);

bool streams_find(store *self, const key_id *id, stream_record *record);
bool streams_numbered(store *self, uint64_t serial, stream_record *record);
/* The oldest after a serial number, of those between Bob's consumer and Alice's. */
bool streams_between(store *self, const char *at_bob, const char *at_alice, uint64_t after,
                     stream_record *record);
bool streams_first_due(store *self, stream_record *record);

void streams_erase_chunks(store *self, uint64_t serial);

#endif
