/* Keys and their IDs as text. */
#ifndef QKDRECON_NODE_DELIVERY_KEY_TEXT_H
#define QKDRECON_NODE_DELIVERY_KEY_TEXT_H

#include <jansson.h>

#include "node/delivery/key_service.h"

/* The key container of ETSI 014, as JSON with a NUL after it; free with secret_free. */
char *key_text_container(const delivered_key *keys, size_t count, size_t *bytes);
/* Writes no NUL, and returns the end. */
char *key_text_put_hex(char *out, const uint8_t *bytes, size_t length);
/* A JSON string. Call key_text_protect first if the bytes are secret. */
json_t *key_text_hex(const uint8_t *bytes, size_t length);

/* Either case. The whole text must be the value. key_text_read_hex gives 0 if it is not. */
size_t key_text_read_hex(uint8_t *bytes, size_t capacity, const char *text);
bool key_text_read_uuid(key_id *id, const char *text);

/* From now on Jansson wipes what it frees. Safe to repeat, and while Jansson values exist. */
void key_text_protect(void);

#endif
