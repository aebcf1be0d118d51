#include "lib/block/seal.h"

#include <openssl/evp.h>

#include "lib/base/memory.h"

void seal_compute(uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                  const uint8_t key[SEAL_KEY_BYTES])
{
    REQUIRE(transcript->bits % 8 == 0);
    REQUIRE(EVP_Q_mac(NULL, "POLY1305", NULL, NULL, NULL, key, SEAL_KEY_BYTES,
                      (const uint8_t *)transcript->words, transcript->bits / 8, tag, SEAL_TAG_BYTES,
                      NULL) != NULL);
}

bool seal_is_valid(const uint8_t tag[SEAL_TAG_BYTES], const bitvec *transcript,
                   const uint8_t key[SEAL_KEY_BYTES])
{
    uint8_t expected[SEAL_TAG_BYTES];
    seal_compute(expected, transcript, key);
    const bool valid = secret_equal(expected, tag, sizeof expected);
    secret_wipe(expected, sizeof expected);
    return valid;
}
