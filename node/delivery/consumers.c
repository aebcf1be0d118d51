#include "node/delivery/consumers.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "lib/base/memory.h"
#include "lib/base/text.h"
#include "lib/formats/files.h"
#include "node/delivery/key_text.h"

enum {
    PSK_FILE_MAX_BYTES = 1024,
    SOUND_KEY_BITS = 128,
};

const char *const consumer_nodes[] = {"alice", "bob", NULL};

bool consumer_name_valid(const char *name)
{
    const size_t length = strlen(name);
    if (length == 0 || length > CONSUMER_NAME_MAX || name[0] == ' ' || name[length - 1] == ' ')
        return false;
    char *printable = text_printable(name);
    const bool unchanged = strcmp(printable, name) == 0;
    free(printable);
    return unchanged;
}

const consumer *consumers_find(const consumer_table *table, const char *name)
{
    for (size_t i = 0; i < table->count && name[0] != '\0'; i++)
        if (strcmp(table->entries[i].name, name) == 0)
            return &table->entries[i];
    return NULL;
}

const consumer *consumers_find_local(const consumer_table *table, const char *name)
{
    const consumer *found = consumers_find(table, name);
    return found != NULL && found->local ? found : NULL;
}

bool consumers_may_share(const consumer_table *table, const consumer *one, const consumer *other)
{
    return one->shares_with[other - table->entries] || other->shares_with[one - table->entries];
}

json_t *consumers_partner_names(const consumer_table *table, const consumer *one)
{
    json_t *names = json_array();
    for (size_t i = 0; i < table->count; i++)
        if (consumers_may_share(table, one, &table->entries[i]))
            json_array_append_new(names, json_string(table->entries[i].name));
    return names;
}

static bool load_psk(preshared_key *psk, const char *path, error_msg *err)
{
    size_t bytes = 0;
    char *text = file_load_private(path, PSK_FILE_MAX_BYTES, &bytes, err);
    if (text == NULL)
        return false;
    while (bytes > 0 && isspace((unsigned char)text[bytes - 1]))
        text[--bytes] = '\0';
    psk->length = key_text_read_hex(psk->bytes, sizeof psk->bytes, text);
    secret_free(text);
    return (psk->length >= PSK_MIN_BYTES && 2 * psk->length == bytes) ||
           FAIL(err, "%s must hold %d to %d bytes in hexadecimal, as from `openssl rand -hex 32`",
                path, PSK_MIN_BYTES, PSK_MAX_BYTES);
}

static void read_name(consumer *entry, settings_group group, const consumer_table *earlier)
{
    if (!settings_require(group, "name", "give the common name of the consumer's certificate"))
        return;
    const char *name = settings_text(group, "name", NULL);
    if (name == NULL)
        return;
    if (!consumer_name_valid(name))
        settings_problem(group, "name",
                         "must be 1 to %d bytes of printable text, without a space at either end",
                         CONSUMER_NAME_MAX);
    else if (consumers_find(earlier, name) != NULL)
        settings_problem(group, "name", "\"%s\" is listed twice; remove one entry", name);
    else
        snprintf(entry->name, sizeof entry->name, "%s", name);
}

static void read_place(consumer *entry, settings_group group, bool is_alice)
{
    settings_require(group, "node", "say where the consumer connects: \"alice\" or \"bob\"");
    entry->local = settings_choice(group, "node", -1, consumer_nodes) == (is_alice ? 0 : 1);
    const char *path = settings_path(group, "psk_file", NULL);
    error_msg err;
    /* The far node's files are not here, though both nodes may have the same list. */
    if (path != NULL && entry->local && !load_psk(&entry->psk, path, &err))
        settings_problem(group, "psk_file", "%s", err.text);
}

static void read_partners(consumer *entry, settings_group group, const consumer_table *table)
{
    const size_t count = settings_length(group, "shares_with", CONSUMERS_MAX);
    for (size_t i = 0; i < count; i++) {
        const char *name = settings_text_at(group, "shares_with", i);
        const consumer *partner = consumers_find(table, name);
        if (partner == NULL)
            settings_problem(group, "shares_with", "\"%s\" is not a consumer; add it to the list",
                             name);
        else if (partner == entry)
            settings_problem(group, "shares_with", "\"%s\" cannot share keys with itself", name);
        else
            entry->shares_with[partner - table->entries] = true;
    }
}

void consumers_read(consumer_table *table, settings_group root, bool is_alice)
{
    const size_t count = settings_length(root, "consumers", CONSUMERS_MAX);
    settings_group groups[CONSUMERS_MAX];
    for (size_t i = 0; i < count; i++, table->count++) {
        groups[i] = settings_group_at(root, "consumers", i);
        if (groups[i].parsed == NULL)
            continue;
        read_name(&table->entries[i], groups[i], table);
        read_place(&table->entries[i], groups[i], is_alice);
    }
    for (size_t i = 0; i < count; i++)
        read_partners(&table->entries[i], groups[i], table);
}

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
