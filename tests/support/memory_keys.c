#include "tests/support/memory_keys.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/base/memory.h"

struct memory_key {
    memory_key *next;
    delivered_key key;
    char master[CONSUMER_NAME_MAX + 1];
    char slaves[KEY_MAX_SLAVES][CONSUMER_NAME_MAX + 1];
    bool collected[KEY_MAX_SLAVES];
    uint8_t bytes[];
};

static uint64_t available_bytes(const key_service *service)
{
    return ((const memory_keys *)service)->available;
}

static uint64_t capacity_bytes(const key_service *service)
{
    return ((const memory_keys *)service)->capacity;
}

static delivered_key make_key(memory_keys *self, const key_draw *what)
{
    const uint64_t number = ++self->drawn;
    memory_key *made = xcalloc(1, sizeof *made + what->key_bytes);
    *made = (memory_key){.next = self->waiting,
                         .key = {.bytes = made->bytes, .length = what->key_bytes}};
    memset(made->key.id.bytes, 0xab, KEY_ID_BYTES);
    for (size_t i = 0; i < 8; i++)
        made->key.id.bytes[i] = (uint8_t)(number >> (56 - 8 * i));
    for (size_t i = 0; i < what->key_bytes; i++)
        made->bytes[i] = (uint8_t)(number + i);
    snprintf(made->master, sizeof made->master, "%s", what->master);
    self->local_slaves = 0;
    for (size_t i = 0; i < what->slave_count; i++) {
        snprintf(made->slaves[i], sizeof made->slaves[i], "%s", what->slaves[i].name);
        self->local_slaves += what->slaves[i].local;
    }
    self->available -= what->key_bytes;
    self->waiting = made;
    return made->key;
}

static void draw(key_service *service, const key_draw *what, key_reply *reply, void *request)
{
    memory_keys *self = (memory_keys *)service;
    REQUIRE(what->count >= 1 && what->count <= KEY_BATCH_MAX_KEYS && what->key_bytes >= 1 &&
            what->key_bytes <= KEY_MAX_BYTES &&
            what->count * what->key_bytes <= KEY_BATCH_MAX_BYTES && what->slave_count >= 1 &&
            what->slave_count <= KEY_MAX_SLAVES);
    if (self->hold) {
        self->hold = false;
        self->held_reply = reply;
        self->held_request = request;
    } else if (what->count * what->key_bytes > self->available) {
        reply(request, &(key_result){.outcome = KEYS_UNAVAILABLE, .message = "too little key"});
    } else {
        delivered_key keys[KEY_BATCH_MAX_KEYS];
        for (size_t i = 0; i < what->count; i++)
            keys[i] = make_key(self, what);
        reply(request, &(key_result){.keys = keys, .count = what->count});
    }
}

/* Marks the key as collected, and says where, so that a failing batch can be undone. */
static key_outcome take(memory_keys *self, const key_collection *what, size_t index,
                        delivered_key *key, bool **mark)
{
    memory_key *found = self->waiting;
    while (found != NULL && memcmp(&found->key.id, &what->ids[index], sizeof(key_id)) != 0)
        found = found->next;
    if (found == NULL || strcmp(found->master, what->master) != 0)
        return KEYS_NOT_FOUND;
    for (size_t i = 0; i < KEY_MAX_SLAVES; i++) {
        if (strcmp(found->slaves[i], what->caller) != 0)
            continue;
        if (found->collected[i])
            return KEYS_NOT_FOUND;
        *key = found->key;
        *mark = &found->collected[i];
        **mark = true;
        return KEYS_DELIVERED;
    }
    return KEYS_FORBIDDEN;
}

static void collect(key_service *service, const key_collection *what, key_reply *reply,
                    void *request)
{
    REQUIRE(what->count >= 1 && what->count <= KEY_BATCH_MAX_KEYS);
    delivered_key keys[KEY_BATCH_MAX_KEYS];
    bool *marks[KEY_BATCH_MAX_KEYS] = {NULL};
    key_outcome outcome = KEYS_DELIVERED;
    for (size_t i = 0; i < what->count && outcome == KEYS_DELIVERED; i++)
        outcome = take((memory_keys *)service, what, i, &keys[i], &marks[i]);
    for (size_t i = 0; outcome != KEYS_DELIVERED && marks[i] != NULL; i++)
        *marks[i] = false;
    reply(request, &(key_result){outcome, "refused", keys, what->count});
}

memory_keys memory_keys_start(uint64_t bytes)
{
    return (memory_keys){.service = {.available_bytes = available_bytes,
                                     .capacity_bytes = capacity_bytes,
                                     .draw = draw,
                                     .collect = collect},
                         .available = bytes,
                         .capacity = bytes};
}

void memory_keys_release(memory_keys *self)
{
    const key_draw one = {"master", &(key_slave){"slave", false}, 1, 1, 32};
    key_reply *reply = self->held_reply;
    self->held_reply = NULL;
    draw(&self->service, &one, reply, self->held_request);
}

void memory_keys_free(memory_keys *self)
{
    while (self->waiting != NULL) {
        memory_key *first = self->waiting;
        self->waiting = first->next;
        free(first);
    }
}
