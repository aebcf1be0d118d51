#include "node/delivery/key_text.h"

#include <malloc.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

#include "lib/base/memory.h"

static const char uuid_pattern[] = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";

/* No branch or table, so that the time says nothing about the key. */
static char hex_digit(const uint8_t *bytes, size_t index)
{
    const unsigned value = (bytes[index / 2] >> (index % 2 == 0 ? 4 : 0)) & 15U;
    return (char)('0' + value + (((9 - value) >> 8) & ('a' - '0' - 10)));
}

char *key_text_put_hex(char *out, const uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < 2 * length; i++)
        *out++ = hex_digit(bytes, i);
    return out;
}

json_t *key_text_hex(const uint8_t *bytes, size_t length)
{
    char *text = secret_alloc(length + 1, 2);
    key_text_put_hex(text, bytes, length);
    json_t *string = json_string_nocheck(text);
    secret_free(text);
    return string;
}

static char *put_uuid(char *out, const key_id *id)
{
    for (size_t i = 0, digit = 0; uuid_pattern[i] != '\0'; i++)
        *out++ = (char)(uuid_pattern[i] == '-' ? '-' : hex_digit(id->bytes, digit++));
    return out;
}

/* Nothing here needs escaping, and building a tree for it would limit the rate of large batches. */
char *key_text_container(const delivered_key *keys, size_t count, size_t *bytes)
{
    size_t capacity = sizeof "{\"keys\":[]}";
    for (size_t i = 0; i < count; i++)
        capacity += sizeof ",{\"key_ID\":\"\",\"key\":\"\"}" + sizeof uuid_pattern +
                    (keys[i].length + 2) / 3 * 4;
    char *text = secret_alloc(capacity, 1);
    char *end = stpcpy(text, "{\"keys\":[");
    for (size_t i = 0; i < count; i++) {
        end = put_uuid(stpcpy(end, i > 0 ? ",{\"key_ID\":\"" : "{\"key_ID\":\""), &keys[i].id);
        end = stpcpy(end, "\",\"key\":\"");
        end += EVP_EncodeBlock((unsigned char *)end, keys[i].bytes, (int)keys[i].length);
        end = stpcpy(end, "\"}");
    }
    *bytes = (size_t)(stpcpy(end, "]}") - text);
    return text;
}

size_t key_text_read_hex(uint8_t *bytes, size_t capacity, const char *text)
{
    const size_t digits = strlen(text);
    if (digits % 2 != 0 || digits / 2 > capacity)
        return 0;
    for (size_t i = 0; i < digits / 2; i++) {
        const int high = OPENSSL_hexchar2int((unsigned char)text[2 * i]);
        const int low = OPENSSL_hexchar2int((unsigned char)text[2 * i + 1]);
        if (high < 0 || low < 0)
            return 0;
        bytes[i] = (uint8_t)(high << 4 | low);
    }
    return digits / 2;
}

bool key_text_read_uuid(key_id *id, const char *text)
{
    if (strlen(text) != sizeof uuid_pattern - 1)
        return false;
    char digits[2 * KEY_ID_BYTES + 1] = "";
    for (size_t i = 0, digit = 0; text[i] != '\0'; i++) {
        if (uuid_pattern[i] != '-')
            digits[digit++] = text[i];
        else if (text[i] != '-')
            return false;
    }
    return key_text_read_hex(id->bytes, KEY_ID_BYTES, digits) == KEY_ID_BYTES;
}

/* Plain heap blocks, so that values made earlier and free() of json_dumps text stay right. */
static void *allocate(size_t bytes)
{
    return xrealloc(NULL, bytes, 1);
}

static void wipe_and_free(void *memory)
{
    if (memory != NULL)
        secret_wipe(memory, malloc_usable_size(memory));
    free(memory);
}

void key_text_protect(void)
{
    json_set_alloc_funcs(allocate, wipe_and_free);
}
