#include "node/store/counters.h"

#include "node/store/internal.h"

void counters_set_alphabet(store *self, uint64_t alphabet)
{
    self->state.alphabet = alphabet;
}

void counters_note_peer(store *self, uint64_t id, uint64_t generation)
{
    self->state.peer_id = id;
    self->state.peer_generation = generation;
}

void counters_note_protocol(store *self, uint64_t version)
{
    self->state.protocol = version;
}

void counters_advance_clocks(store *self, uint64_t running_ms, uint64_t pairing_ms)
{
    self->state.running_ms += running_ms;
    self->state.pairing_ms += pairing_ms;
}

void counters_use_chunk_id(store *self, uint64_t id)
{
    self->state.next_chunk = id + 1;
}

void counters_use_block_id(store *self, uint64_t id)
{
    self->state.next_block = id + 1;
}

void counters_note_listed(store *self, uint64_t id)
{
    self->state.listed_up_to = id;
}

void counters_skip_symbols(store *self, uint64_t count)
{
    self->state.raw_end += count;
}

uint64_t counters_use_export_number(store *self)
{
    return self->state.files_numbered++;
}

void counters_spend_symbols(store *self, uint64_t end)
{
    self->state.raw_spent = end;
}

void counters_spend_pulses(store *self, pulse_mark end)
{
    self->state.pulses_spent = end;
}

void counters_add_double_clicks(store *self, uint64_t count)
{
    self->state.double_clicks += count;
}

void counters_confirm_key(store *self, uint64_t end)
{
    self->state.key_confirmed = end;
}

void counters_assign_key(store *self, uint64_t end)
{
    self->state.key_assigned = end;
}
