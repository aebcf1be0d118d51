/* A key service in memory that stands for both nodes, and whose replies can be held back. */
#ifndef QKDRECON_TESTS_MEMORY_KEYS_H
#define QKDRECON_TESTS_MEMORY_KEYS_H

#include "node/delivery/key_service.h"

typedef struct memory_key memory_key;

typedef struct {
    key_service service;
    uint64_t available, capacity; /* bytes */
    uint64_t drawn;               /* keys so far */
    size_t local_slaves;          /* of the last draw */
    memory_key *waiting;

    bool hold; /* keep the next draw unanswered until memory_keys_release */
    key_reply *held_reply;
    void *held_request;
} memory_keys;

/* Key number n, from 1, has the ID with n in its first eight bytes, and bytes n, n + 1, ... */
memory_keys memory_keys_start(uint64_t bytes);
void memory_keys_free(memory_keys *self);

/* Answers the held draw with one key of 32 bytes. */
void memory_keys_release(memory_keys *self);

#endif
