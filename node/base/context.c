#include "node/base/context.h"

#include <string.h>

#include "common/log.h"
#include "lib/base/memory.h"

struct outgoing {
    bitvec bytes;
    bool bulk;
};

void outbox_clear(node *self)
{
    for (size_t i = 0; i < self->outbox_count; i++)
        bitvec_free(&self->outbox[i].bytes);
    self->outbox_count = 0;
}

void outbox_release(node *self)
{
    for (size_t i = 0; i < self->outbox_count; i++)
        self->transport.send(self->transport.context, &self->outbox[i].bytes, self->outbox[i].bulk);
    outbox_clear(self);
}

void node_send(node *self, const message *out)
{
    if (self->link == LINK_DOWN)
        return;
    self->outbox = xrealloc(self->outbox, self->outbox_count + 1, sizeof *self->outbox);
    struct outgoing *entry = &self->outbox[self->outbox_count++];
    *entry = (struct outgoing){.bulk = message_is_bulk(out)};
    message_encode(out, &entry->bytes);
}

void node_note_link_problem(node *self, const char *why)
{
    if (strcmp(why, self->link_problem.text) == 0)
        return;
    error_set(&self->link_problem, "%s", why);
    log_line(LOG_WARNING, "%s", why);
}
