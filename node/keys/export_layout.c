#include "node/keys/export_layout.h"

#include <endian.h>
#include <inttypes.h>
#include <string.h>

#include "lib/base/memory.h"
#include "node/delivery/key_text.h"
#include "node/keys/key_batch.h"
#include "node/store/store.h"

enum {
    /* A numbered file's ID is a UUID of version 8, with its layout beside that. */
    KIND_AT = 6,
    NUMBERED = 0x80,
    NUMBER_AT = 10,
    QCRYPTO_FINAL_KEY = 7,
};

key_id export_layout_new_id(store *counters, export_layout layout)
{
    key_id id = key_batch_new_id();
    if (layout == EXPORT_RAW)
        return id;
    const uint32_t number = htole32((uint32_t)counters_use_export_number(counters));
    id.bytes[KIND_AT] = (uint8_t)(NUMBERED | layout);
    memcpy(id.bytes + NUMBER_AT, &number, sizeof number);
    return id;
}

static export_layout layout_of(const key_id *id)
{
    const unsigned layout = id->bytes[KIND_AT] ^ NUMBERED;
    return layout < EXPORT_LAYOUT_COUNT ? (export_layout)layout : EXPORT_RAW;
}

static uint32_t number_of(const key_id *id)
{
    uint32_t number = 0;
    memcpy(&number, id->bytes + NUMBER_AT, sizeof number);
    return le32toh(number);
}

/* Epochs name keys in the KMS, so after a reset, which changes the link's ID, they start elsewhere.
 */
static uint32_t epoch_of(uint64_t link_id, const key_id *id)
{
    return (uint32_t)(link_id >> 34 << 1) + number_of(id);
}

char *export_layout_name(const export_config *config, uint64_t link_id, const key_id *id)
{
    if (layout_of(id) == EXPORT_RAW)
        return NULL;
    return layout_of(id) == EXPORT_HEX ? xasprintf("%s_%" PRIu32, config->remote_id, number_of(id))
                                       : xasprintf("%08" PRIx32, epoch_of(link_id, id));
}

static uint8_t *as_hex_lines(const uint8_t *key, size_t *bytes)
{
    const size_t lines = *bytes / EXPORT_UNIT_BYTES, line_bytes = 2 * EXPORT_UNIT_BYTES + 1;
    char *text = secret_alloc(lines, line_bytes);
    for (size_t i = 0; i < lines; i++)
        *key_text_put_hex(text + i * line_bytes, key + i * EXPORT_UNIT_BYTES, EXPORT_UNIT_BYTES) =
            '\n';
    *bytes = lines * line_bytes;
    return (uint8_t *)text;
}

static uint8_t *as_qcrypto(uint32_t epoch, const uint8_t *key, size_t *bytes)
{
    const uint32_t header[] = {htole32(QCRYPTO_FINAL_KEY), htole32(epoch), htole32(1),
                               htole32((uint32_t)(8 * *bytes))};
    uint8_t *contents = secret_alloc(sizeof header + *bytes, 1);
    memcpy(mempcpy(contents, header, sizeof header), key, *bytes);
    *bytes += sizeof header;
    return contents;
}

uint8_t *export_layout_fill(uint64_t link_id, const key_id *id, uint8_t *key, size_t *bytes)
{
    if (layout_of(id) == EXPORT_RAW)
        return key;
    uint8_t *contents = layout_of(id) == EXPORT_HEX ? as_hex_lines(key, bytes)
                                                    : as_qcrypto(epoch_of(link_id, id), key, bytes);
    secret_free(key);
    return contents;
}
