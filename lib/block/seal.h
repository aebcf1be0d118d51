/* Wegman-Carter authentication of a transcript: Poly1305 under a key that is used once. */
#ifndef QKDRECON_LIB_BLOCK_SEAL_H
#define QKDRECON_LIB_BLOCK_SEAL_H

#include "lib/block/messages.h"

enum {
    SEAL_KEY_BYTES = 32
};

/* The transcript is whole bytes. */
void seal_compute(uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                  const uint8_t key[SEAL_KEY_BYTES]);
__attribute__((warn_unused_result)) bool seal_is_valid(const uint8_t tag[SEAL_TAG_BYTES],
                                                       const bitvec *transcript,
                                                       const uint8_t key[SEAL_KEY_BYTES]);

#endif
