/* What the servers have seen of each consumer, and the operator should hear of. */
#ifndef QKDRECON_NODE_DELIVERY_CONSUMER_NOTES_H
#define QKDRECON_NODE_DELIVERY_CONSUMER_NOTES_H

#include <openssl/x509.h>

#include "common/certificates.h"
#include "node/delivery/consumers.h"

enum {
    SOUND_KEY_BITS = 128
};

/* In the order of a consumer table. Starts zeroed. */
typedef struct {
    struct {
        bool warned_of_size, warned_of_type;
        double certificate_expiry; /* of the one that it last presented; 0 if there was none */
    } entries[CONSUMERS_MAX];
} consumer_notes;

/* Warns, once for each consumer, of keys under SOUND_KEY_BITS. */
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
