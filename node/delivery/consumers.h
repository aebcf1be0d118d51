/* The applications that may have keys, at both nodes, and which may share with which. */
#ifndef QKDRECON_NODE_DELIVERY_CONSUMERS_H
#define QKDRECON_NODE_DELIVERY_CONSUMERS_H

#include <jansson.h>
#include <openssl/x509.h>

#include "common/certificates.h"
#include "common/settings.h"
#include "node/delivery/key_service.h"

enum {
    CONSUMERS_MAX = 256,
    PSK_MIN_BYTES = 16,
    PSK_MAX_BYTES = 64,
};

typedef struct {
    uint8_t bytes[PSK_MAX_BYTES]; /* zero beyond the length */
    size_t length;                /* 0 if there is none */
} preshared_key;

typedef struct {
    char name[CONSUMER_NAME_MAX + 1];
    bool local; /* it connects to this node */
    bool shares_with[CONSUMERS_MAX];
    preshared_key psk;
} consumer;

/* Holds no pointers, so it can be copied. Keep it in secret memory. */
typedef struct {
    size_t count;
    consumer entries[CONSUMERS_MAX];
} consumer_table;

/* The values of a consumer's `node` setting: Alice, then Bob. */
extern const char *const consumer_nodes[];

/* Fills a zeroed table from the list `consumers`, and notes its problems. */
void consumers_read(consumer_table *table, settings_group root, bool is_alice);

/* 1 to CONSUMER_NAME_MAX bytes of printable UTF-8, without a space at either end. */
bool consumer_name_valid(const char *name);

/* NULL if there is none. */
const consumer *consumers_find(const consumer_table *table, const char *name);
const consumer *consumers_find_local(const consumer_table *table, const char *name);

bool consumers_may_share(const consumer_table *table, const consumer *one, const consumer *other);
/* A new array. */
json_t *consumers_partner_names(const consumer_table *table, const consumer *one);

/* What the servers have seen of each consumer, and the operator should hear of. In the order of a
 * consumer table. Starts zeroed. */
typedef struct {
    struct {
        bool warned_of_size, warned_of_type;
        double certificate_expiry; /* of the one that it last presented; 0 if there was none */
    } entries[CONSUMERS_MAX];
} consumer_notes;

/* Warns, once for each consumer, of keys that are short enough to be guessed. */
void consumer_notes_draw(consumer_notes *self, const consumer_table *table, const consumer *who,
                         uint64_t key_bytes);
/* Likewise, of a wish for a kind of key that is not symmetric. */
void consumer_notes_key_type(consumer_notes *self, const consumer_table *table,
                             const consumer *who);
void consumer_notes_certificate(consumer_notes *self, const consumer_table *table,
                                const consumer *who, const X509 *certificate);
void consumer_notes_list_dates(const consumer_notes *self, const consumer_table *table,
                               expiry_list *out);

/* Keeps the notes on those who are in both tables. */
void consumer_notes_move(consumer_notes *self, const consumer_table *from,
                         const consumer_table *to);

#endif
