/* The steps by which a node moves the store's counters. */
#ifndef QKDRECON_NODE_STORE_COUNTERS_H
#define QKDRECON_NODE_STORE_COUNTERS_H

#include "node/store/store.h"

void counters_set_alphabet(store *self, uint64_t alphabet);
/* The peer's store, and the newest generation that it has named. */
void counters_note_peer(store *self, uint64_t id, uint64_t generation);
void counters_note_protocol(store *self, uint64_t version);
void counters_advance_clocks(store *self, uint64_t running_ms, uint64_t pairing_ms);
/* Later chunks and blocks get greater ids. */
void counters_use_chunk_id(store *self, uint64_t id);
void counters_use_block_id(store *self, uint64_t id);
void counters_note_listed(store *self, uint64_t id);
void counters_add_double_clicks(store *self, uint64_t count);
/* Lengthens the stream of paired symbols by a gap that no input fills. */
void counters_skip_symbols(store *self, uint64_t count);
/* The next of an exported file, from 0. */
uint64_t counters_use_export_number(store *self);
/* Each marks all before `end`, in the stream of paired symbols, of pulses or of key. */
void counters_spend_symbols(store *self, uint64_t end);
void counters_spend_pulses(store *self, pulse_mark end);
void counters_confirm_key(store *self, uint64_t end);
void counters_assign_key(store *self, uint64_t end);

#endif
