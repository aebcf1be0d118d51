#include "tests/faults/witness.h"

#include <fcntl.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lib/base/memory.h"
#include "lib/formats/files.h"

/* The linker sends the product's calls here. A seal counts as used only once it is sent. */
void __real_seal_compute(uint8_t *tag, const bitvec *transcript, const uint8_t *key);
void __wrap_seal_compute(uint8_t *tag, const bitvec *transcript, const uint8_t *key);

static struct {
    uint8_t tag[SEAL_TAG_BYTES], key[SEAL_KEY_BYTES];
} recent_seals[64];

void __wrap_seal_compute(uint8_t *tag, const bitvec *transcript, const uint8_t *key)
{
    static size_t next;
    __real_seal_compute(tag, transcript, key);
    next = (next + 1) % ARRAY_LENGTH(recent_seals);
    memcpy(recent_seals[next].tag, tag, SEAL_TAG_BYTES);
    memcpy(recent_seals[next].key, key, SEAL_KEY_BYTES);
}

static void see_seal(witness *self, const uint8_t *tag)
{
    size_t i = 0;
    while (memcmp(recent_seals[i].tag, tag, SEAL_TAG_BYTES) != 0)
        REQUIRE(++i < ARRAY_LENGTH(recent_seals));
    const uint8_t *key = recent_seals[i].key;
    const bool seal_key_is_fresh =
        memmem(self->seal_keys, self->seal_count * SEAL_KEY_BYTES, key, SEAL_KEY_BYTES) == NULL;
    EXPECT(self, seal_key_is_fresh);
    REQUIRE(self->seal_count < WITNESS_LIST_MAX);
    memcpy(self->seal_keys[self->seal_count++], key, SEAL_KEY_BYTES);
}

void witness_check_seal_keys(const witness *self)
{
    EXPECT(self, self->committed == 0 || self->seal_count >= 2);
    for (size_t i = 0; i < self->seal_count; i++)
        EXPECT(self, !memmem(self->tape, self->committed, self->seal_keys[i], SEAL_KEY_BYTES));
}

static void see_block(witness *self, const link_end *sender, block_bytes bytes)
{
    block_message about;
    EXPECT(self, block_message_decode(bytes, &about));
    if (about.sealed)
        see_seal(self, about.seal);
    if (about.step == STEP_SIFT && sender->role->is_alice) {
        self->answered = sender->node->state->pulses_spent;
        EXPECT(self, self->answered.pulse > 0);
    }
    if (about.step == STEP_OFFER && sender->role->is_alice) {
        block_offer offer;
        EXPECT(self, block_read_offer(sender->node->blocks, bytes, &offer));
        EXPECT(self, offer.position >= self->offered);
        self->offered = offer.position + offer.symbols;
    }
    block_message_clear(&about);
}

/* Alice cannot have assigned this key yet, so it still lies in Bob's file. */
static void see_stored(witness *self, const link_end *bob, uint64_t key_end)
{
    EXPECT(self, key_end >= self->committed);
    if (key_end == self->committed)
        return;
    REQUIRE(key_end <= WITNESS_TAPE_MAX);
    char *path = path_join(bob->folder, "state/keys/0000000000000000");
    const int file = open(path, O_RDONLY);
    uint8_t *added = self->tape + self->committed;
    EXPECT(self, file_read_at(file, added, key_end - self->committed, self->committed));
    EXPECT(self, memmem(self->tape, self->committed, added, 16) == NULL);
    self->committed = key_end;
    close(file);
    free(path);
}

static assigned_key *find_key(witness *self, const key_id *id)
{
    for (size_t i = 0; i < self->key_count; i++)
        if (memcmp(&self->keys[i].id, id, sizeof *id) == 0)
            return &self->keys[i];
    return NULL;
}

static void see_assignment(witness *self, const key_assignment *batch)
{
    for (size_t place = 0; place < batch->count; place++) {
        assigned_key key = {.id = batch->batch,
                            .position = batch->position + place * batch->key_bytes,
                            .bytes = batch->key_bytes,
                            .is_chunk = batch->kind == GRANT_CHUNK};
        key.id.bytes[0] ^= (uint8_t)place;
        const assigned_key *repeated = find_key(self, &key.id);
        if (repeated != NULL) {
            EXPECT(self, repeated->position == key.position && repeated->bytes == key.bytes);
            continue;
        }
        EXPECT(self, key.position >= self->assigned);
        self->assigned = key.position + key.bytes;
        EXPECT(self, self->assigned <= self->committed);
        /* Until the master has it, nothing is owed to the slaves. */
        for (size_t i = 0; batch->kind != GRANT_EXPORT && i < batch->slave_count; i++)
            key.copies[batch->slaves[i].at_alice] = COPY_IN_DOUBT;
        REQUIRE(self->key_count < WITNESS_LIST_MAX);
        self->keys[self->key_count++] = key;
    }
}

static void see_pairing(witness *self, const input_message *pairing)
{
    for (size_t i = 0; i < ARRAY_LENGTH(self->inputs); i++) {
        if (self->inputs[i].id != pairing->id)
            continue;
        EXPECT(self, !self->inputs[i].paired || self->inputs[i].position == pairing->position);
        self->inputs[i].paired = true;
        self->inputs[i].position = pairing->position;
    }
}

void witness_message(witness *self, const link_end *sender, const bitvec *bytes)
{
    message seen;
    EXPECT(self, message_decode(bytes, &seen));
    if (sender->role->is_alice) {
        REQUIRE(sender->node != NULL);
        const pulse_mark spent = sender->node->state->pulses_spent, told = self->answered;
        const bool pulses_stay_spent =
            spent.input > told.input || (spent.input == told.input && spent.pulse >= told.pulse);
        EXPECT(self, pulses_stay_spent);
    }
    if (seen.type == MESSAGE_BLOCK) {
        see_block(self, sender, seen.block);
    } else if (seen.type == MESSAGE_ASSIGN) {
        see_assignment(self, &seen.keys);
    } else if (seen.type == MESSAGE_MATCH) {
        see_pairing(self, &seen.input);
    } else if (seen.type == MESSAGE_HAVE || seen.type == MESSAGE_HAVE_EVENTS) {
        self->inputs[seen.input.name[0] - 'a'].id = seen.input.id;
        self->inputs[seen.input.name[0] - 'a'].claim = seen.input.claim.kind;
    } else if (seen.type == MESSAGE_ANSWER && seen.refusal.reason[0] != '\0') {
        ck_abort_msg("%s: the link was refused: %s", self->story, seen.refusal.reason);
    } else if (seen.type == MESSAGE_HELLO && !sender->role->is_alice) {
        see_stored(self, sender, seen.hello.state.key_end);
    } else if (seen.type == MESSAGE_STATE && !sender->role->is_alice) {
        see_stored(self, sender, seen.state.key_end);
    }
}

assigned_key *witness_key(witness *self, const delivered_key *key)
{
    assigned_key *known = find_key(self, &key->id);
    EXPECT(self, known != NULL && known->bytes == key->length);
    const bool key_is_the_committed_one =
        memcmp(key->bytes, self->tape + known->position, key->length) == 0;
    EXPECT(self, key_is_the_committed_one);
    return known;
}

typedef struct {
    witness *seen;
    const char *folder;
    uint64_t *exported;
} export_reader;

/* In place. Returns how many bytes the lines held. */
static size_t decode_hex_lines(const witness *self, char *text, size_t length)
{
    size_t bytes = 0;
    for (size_t at = 0; at < length; at += text[at + 2] == '\n' ? 3 : 2) {
        const int high = OPENSSL_hexchar2int((uint8_t)text[at]);
        const int low = OPENSSL_hexchar2int((uint8_t)text[at + 1]);
        EXPECT(self, high >= 0 && low >= 0);
        text[bytes++] = (char)(high << 4 | low);
    }
    return bytes;
}

static bool take_export(void *context, const char *name, error_msg *err)
{
    const export_reader *reader = context;
    witness *self = reader->seen;
    if (name[0] == '.')
        return true;
    char *path = path_join(reader->folder, name);
    size_t bytes = 0;
    char *key = file_load(path, WITNESS_TAPE_MAX, &bytes, err);
    const char *number = strchr(name, '_');
    if (number != NULL)
        bytes = decode_hex_lines(self, key, bytes);
    const uint64_t position = number != NULL ? strtoull(number + 1, NULL, 10) * bytes
                                             : strtoull(strchr(name, '-') + 1, NULL, 10);
    const bool export_is_the_next = position == *reader->exported && bytes > 0;
    EXPECT(self, export_is_the_next);
    *reader->exported += bytes;
    EXPECT(self, *reader->exported <= self->assigned);
    EXPECT(self, memcmp(key, self->tape + position, bytes) == 0);
    const bool taken = unlink(path) == 0 && folder_sync(reader->folder, err);
    secret_free(key);
    free(path);
    return taken;
}

void witness_take_exports(witness *self, const link_end *end)
{
    char *folder = path_join(end->folder, "export");
    error_msg absent;
    folder_each(folder, take_export,
                &(export_reader){self, folder, &self->exported[end->role->is_alice]}, &absent);
    free(folder);
}
