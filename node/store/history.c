#include "node/store/history.h"

#include "node/store/internal.h"

bool history_has_any(store *self, const fingerprint *list, size_t count)
{
    sql_begin(self); /* one lock for all the look-ups */
    for (size_t i = 0; i < count; i++)
        if (sql_value(self, sql_query(self, "SELECT 1 FROM fingerprints WHERE value = ?", "i",
                                      list[i].value)))
            return true;
    return false;
}

void history_add(store *self, uint64_t chunk, const fingerprint *list, size_t count, uint64_t limit)
{
    uint64_t *next = &self->state.next_fingerprint;
    for (size_t i = 0; i < count; i++)
        if (list[i].keep)
            sql_change(self, sql_query(self, "INSERT OR IGNORE INTO fingerprints VALUES (?, ?, ?)",
                                       "iii", (*next)++, list[i].value, chunk));
    if (*next > limit)
        sql_change(
            self, sql_query(self, "DELETE FROM fingerprints WHERE serial < ?", "i", *next - limit));
}

void history_forget(store *self, uint64_t chunk)
{
    sql_change(self, sql_query(self, "DELETE FROM fingerprints WHERE chunk = ?", "i", chunk));
}
