#include "node/delivery/consumer_notes.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/log.h"
#include "lib/base/memory.h"

void consumer_notes_draw(consumer_notes *self, const consumer_table *table, const consumer *who,
                         uint64_t key_bytes)
{
    bool *warned = &self->entries[who - table->entries].warned_of_size;
    if (*warned || 8 * key_bytes >= SOUND_KEY_BITS)
        return;
    *warned = true;
    log_line(LOG_WARNING,
             "\"%s\" draws keys of only %" PRIu64 " bits, and under %d a key can be guessed; "
             "check that it does not mix up bits and bytes, and set min_key_size",
             who->name, 8 * key_bytes, SOUND_KEY_BITS);
}

void consumer_notes_key_type(consumer_notes *self, const consumer_table *table, const consumer *who)
{
    bool *warned = &self->entries[who - table->entries].warned_of_type;
    if (!*warned)
        log_line(LOG_WARNING,
                 "\"%s\" asks for oblivious key and gets symmetric key, all of which its partner "
                 "has too; do not use it for oblivious transfer",
                 who->name);
    *warned = true;
}

void consumer_notes_certificate(consumer_notes *self, const consumer_table *table,
                                const consumer *who, const X509 *certificate)
{
    self->entries[who - table->entries].certificate_expiry =
        certificate != NULL ? expiry_time(X509_get0_notAfter(certificate)) : 0;
}

void consumer_notes_list_dates(const consumer_notes *self, const consumer_table *table,
                               expiry_list *out)
{
    for (size_t i = 0; i < table->count; i++) {
        if (self->entries[i].certificate_expiry == 0)
            continue;
        char *what = xasprintf("the certificate of the consumer \"%s\"", table->entries[i].name);
        expiry_add(out, EXPIRY_CONSUMER, self->entries[i].certificate_expiry, what);
        free(what);
    }
}

void consumer_notes_move(consumer_notes *self, const consumer_table *from, const consumer_table *to)
{
    const consumer_notes before = *self;
    *self = (consumer_notes){0};
    for (size_t i = 0; i < to->count; i++) {
        const consumer *same = consumers_find_local(from, to->entries[i].name);
        if (same != NULL && to->entries[i].local)
            self->entries[i] = before.entries[same - from->entries];
    }
}
