#include "tests/forger/witness.h"

#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"
#include "lib/block/messages.h"
#include "node/keys/key_desk.h"
#include "node/store/records.h"

enum {
    DELIVERIES_MAX = 1 << 13,
    BLOCKS_MAX = 1024,
    /* Keys that share fewer bytes pass for unrelated, since chance could make those equal. */
    OVERLAP_BYTES = 6,
};

const char *const property_names[] = {"agreement", "ownership", "freshness", "recovery"};

static const char MASTER[] = "master";
static const char *const slave_names[WITNESS_SLAVES] = {"first", "second"};

typedef struct {
    witness *owner;
    bool is_draw, in_recovery; /* the second is of the draw, also in a collection */
    bool at_alice;             /* these two name the slave that collects, or that is meant to */
    size_t slave;
    bool is_meant; /* a collection's: the draw of that ID was for this slave */
} request;

typedef struct {
    request asked;
    key_id id;
    uint8_t bytes[WITNESS_KEY_BYTES];
} served_key;

typedef struct {
    /* Sets of inputs, with a bit for each. */
    uint64_t durable, in_block[BLOCKS_MAX];
    uint64_t last_arrival;
    uint64_t early_serials[BLOCKS_MAX]; /* of the records of blocks whose bases it told too soon */
    size_t early_count;
    uint64_t key_bits_before_recovery;
    bool collected_in_recovery;
} node_account;

struct witness {
    simulated_link *link;
    node_account nodes[2]; /* Bob's, and Alice's */
    served_key deliveries[DELIVERIES_MAX];
    size_t delivery_count;
    bool in_recovery;
    unsigned breaks;
};

witness *witness_new(simulated_link *link)
{
    witness *self = xcalloc(1, sizeof *self);
    self->link = link;
    return self;
}

void witness_free(witness *self)
{
    free(self);
}

/* Freshness. */

static uint64_t input_bit(const arrival *input)
{
    return UINT64_C(1) << strtoul(input->name, NULL, 10) % WITNESS_INPUTS_MAX;
}

/* Only while the node has nothing to commit. */
static void note_durable_inputs(witness *self, const link_end *end)
{
    node_account *account = &self->nodes[end->role->is_alice];
    store *stored = end->node->store;
    arrival input;
    while (account->last_arrival < arrivals_newest_here(stored))
        if (arrivals_find(stored, ARRIVED_HERE, ++account->last_arrival, &input))
            account->durable |= input_bit(&input);
}

void witness_event(witness *self, const link_end *end)
{
    if (end->node != NULL && !end->must_flush)
        note_durable_inputs(self, end);
}

static void note_offer(witness *self, const link_end *end, block_bytes bytes)
{
    block_offer offer;
    if (!block_read_offer(end->node->blocks, bytes, &offer))
        return;
    uint64_t *inputs = &self->nodes[end->role->is_alice].in_block[offer.id % BLOCKS_MAX];
    *inputs = 0;
    spooled_input input;
    for (uint64_t at = offer.position;
         at < offer.position + offer.symbols && spooled_at(end->node->store, at, &input);
         at = input.position + input.length)
        *inputs |= input_bit(&input.record);
}

static void note_bases(witness *self, const link_end *sender, uint64_t id)
{
    const bool is_alice = sender->role->is_alice;
    node_account *account = &self->nodes[is_alice];
    if ((account->in_block[id % BLOCKS_MAX] & ~self->nodes[!is_alice].durable) == 0)
        return;
    /* A forger may use an ID again, so the block is known by its record. */
    block_record record = {.serial = INT64_MAX};
    do
        REQUIRE(records_before(sender->node->store, record.serial, &record));
    while (record.id != id);
    REQUIRE(account->early_count < BLOCKS_MAX);
    account->early_serials[account->early_count++] = record.serial;
}

void witness_sent(witness *self, const link_end *sender, const bitvec *bytes)
{
    message carrier;
    REQUIRE(message_decode(bytes, &carrier));
    if (carrier.type != MESSAGE_BLOCK || !sender->config->model.sifts)
        return;
    block_message about;
    REQUIRE(block_message_decode(carrier.block, &about));
    const bool is_alice = sender->role->is_alice;
    if (is_alice)
        note_offer(self, sender, carrier.block);
    if (about.step == (is_alice ? STEP_SIFT : STEP_OFFER))
        note_bases(self, sender, about.id);
    block_message_clear(&about);
}

void witness_arriving(witness *self, const link_end *receiver, const bitvec *bytes)
{
    message carrier;
    if (!receiver->role->is_alice && message_decode(bytes, &carrier) &&
        carrier.type == MESSAGE_BLOCK)
        note_offer(self, receiver, carrier.block);
}

static bool early_block_gave_key(const witness *self, const link_end *end)
{
    const node_account *account = &self->nodes[end->role->is_alice];
    block_record record;
    for (size_t i = 0; i < account->early_count; i++) {
        REQUIRE(records_after(end->node->store, account->early_serials[i] - 1, &record));
        if (record.outcome == OUTCOME_OK)
            return true;
    }
    return false;
}

/* Agreement and ownership. */

static bool starts_within(const served_key *one, const served_key *other)
{
    return memmem(other->bytes, WITNESS_KEY_BYTES, one->bytes, OVERLAP_BYTES) != NULL;
}

static bool may_share_bytes(const request *one, const request *other)
{
    return one->is_draw != other->is_draw && one->at_alice == other->at_alice &&
           one->slave == other->slave;
}

static void note_delivery(witness *self, const request *asked, const delivered_key *key)
{
    REQUIRE(self->delivery_count < DELIVERIES_MAX && key->length == WITNESS_KEY_BYTES);
    served_key *added = &self->deliveries[self->delivery_count++];
    *added = (served_key){.asked = *asked, .id = key->id};
    memcpy(added->bytes, key->bytes, key->length);
    for (const served_key *earlier = self->deliveries; earlier < added; earlier++) {
        if (memcmp(&earlier->id, &added->id, sizeof added->id) == 0 &&
            memcmp(earlier->bytes, added->bytes, WITNESS_KEY_BYTES) != 0)
            self->breaks |= BREAKS_AGREEMENT;
        if (!may_share_bytes(&earlier->asked, asked) &&
            (starts_within(earlier, added) || starts_within(added, earlier)))
            self->breaks |= BREAKS_OWNERSHIP;
    }
    if (asked->is_draw)
        return;
    if (!asked->is_meant)
        self->breaks |= BREAKS_OWNERSHIP;
    self->nodes[asked->at_alice].collected_in_recovery |= asked->is_meant && asked->in_recovery;
}

static void on_reply(void *context, const key_result *result)
{
    request *asked = context;
    for (size_t i = 0; result->outcome == KEYS_DELIVERED && i < result->count; i++)
        note_delivery(asked->owner, asked, &result->keys[i]);
    free(asked);
}

void witness_draw(witness *self, link_end *end, size_t slave, size_t count)
{
    request *asked = xcalloc(1, sizeof *asked);
    *asked = (request){.owner = self,
                       .is_draw = true,
                       .in_recovery = self->in_recovery,
                       .at_alice = !end->role->is_alice,
                       .slave = slave};
    key_service *service = key_desk_service(end->node->desk);
    const key_slave far = {slave_names[slave], false};
    service->draw(service, &(key_draw){MASTER, &far, 1, count, WITNESS_KEY_BYTES}, on_reply, asked);
    end->must_flush = true;
}

void witness_collect(witness *self, link_end *end)
{
    key_service *service = key_desk_service(end->node->desk);
    for (size_t i = 0; i < self->delivery_count; i++) {
        const served_key *drawn = &self->deliveries[i];
        for (size_t slave = 0; drawn->asked.is_draw && slave < WITNESS_SLAVES; slave++) {
            request *asked = xcalloc(1, sizeof *asked);
            *asked = (request){.owner = self,
                               .in_recovery = drawn->asked.in_recovery,
                               .at_alice = end->role->is_alice,
                               .slave = slave};
            asked->is_meant = may_share_bytes(asked, &drawn->asked);
            service->collect(service, &(key_collection){slave_names[slave], MASTER, &drawn->id, 1},
                             on_reply, asked);
        }
    }
    end->must_flush = true;
}

/* Recovery. */

static uint64_t key_bits_made(const link_end *end)
{
    return records_totals(end->node->store, OUTCOME_OK).key_bits;
}

void witness_expect_recovery(witness *self)
{
    self->in_recovery = true;
    self->nodes[0].key_bits_before_recovery = key_bits_made(&self->link->bob);
    self->nodes[1].key_bits_before_recovery = key_bits_made(&self->link->alice);
}

bool witness_saw_new_key(const witness *self)
{
    return key_bits_made(&self->link->bob) > self->nodes[0].key_bits_before_recovery &&
           key_bits_made(&self->link->alice) > self->nodes[1].key_bits_before_recovery;
}

unsigned witness_breaks(const witness *self)
{
    unsigned breaks = self->breaks;
    if (early_block_gave_key(self, &self->link->alice) ||
        early_block_gave_key(self, &self->link->bob))
        breaks |= BREAKS_FRESHNESS;
    if (!witness_saw_new_key(self) || !self->nodes[0].collected_in_recovery ||
        !self->nodes[1].collected_in_recovery)
        breaks |= BREAKS_RECOVERY;
    return breaks;
}
